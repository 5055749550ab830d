// Package config resolves settings: a flag, then the environment, then a file.
// The keys are those of permissions-api, so that its config files load.
package config

import (
	"errors"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"

	"github.com/spf13/pflag"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/stores/eventlog"
	"github.com/relsync/relsync/internal/stores/spicedb"
)

// DevFile is where relsync dev leaves its settings for other commands.
const DevFile = ".relsync/config.yaml"

// Config is every setting.
type Config struct {
	Policy  []string
	SpiceDB spicedb.Config
	NATS    NATS
	Log     eventlog.Config
	// CompactKeep is how much of the log the active worker keeps, or 0 for all.
	CompactKeep            Age
	Listen                 string
	OIDC                   OIDC
	Server                 Server
	Debug, Pretty, Profile bool
	Tracing                Tracing

	// PolicyFromDev says that Policy is only what relsync dev was started with.
	PolicyFromDev bool

	file     string
	settings []*setting
}

// NATS says how to reach NATS.
type NATS struct{ URL, CredsFile, Token, CAFile, CertFile, KeyFile, InboxPrefix, Domain string }

// Server is what the API allows, and how it answers.
type Server struct {
	// Writers may write relationships, and TrustedCallers may ask about anyone.
	Writers, TrustedCallers []string
	Consistency, PublicURL  string
	PreventEscalation       bool
}

// OIDC says which tokens the API accepts, and which of their claims become actor attributes.
type OIDC struct {
	Issuer, Audience string
	Claims           []string
	// SubjectType, if set, is the type of which a token's sub is the ID.
	SubjectType string
}

// Tracing says where spans go.
type Tracing struct {
	Enabled, Insecure  bool
	Provider, Endpoint string
	SampleRatio        float64
}

type setting struct {
	key  string
	flag *pflag.Flag
	// given says that something other than the default set it.
	given bool
	// inherited says that a variable of permissions-api did.
	inherited bool
}

// aliases are other spellings of flags, mostly those of permissions-api.
func aliases() map[string]string {
	return map[string]string{
		"spicedb-policydir": "policy", "oidc-audience": "oidc-aud", "nats-creds": "nats-credsfile", "nats-creds-file": "nats-credsfile",
		"nats-subscribeprefix": "subject-prefix", "nats-ca-file": "nats-ca", "spicedb-ca-file": "spicedb-ca",
	}
}

// Normalize maps a flag's aliases to its name.
func Normalize(_ *pflag.FlagSet, name string) pflag.NormalizedName {
	if strings.HasPrefix(name, "events-nats-") {
		name = strings.TrimPrefix(name, "events-")
	}
	if canonical, found := aliases()[name]; found {
		name = canonical
	}
	return pflag.NormalizedName(name)
}

// Register adds every setting to flags.
func Register(flags *pflag.FlagSet) *Config {
	c := &Config{}
	bind := func(key, name string) { c.settings = append(c.settings, &setting{key: key, flag: flags.Lookup(name)}) }
	text := func(target *string, key, name, value, usage string) {
		flags.StringVar(target, name, value, usage)
		bind(key, name)
	}
	list := func(target *[]string, key, name, usage string) {
		flags.StringArrayVar(target, name, nil, usage+"; repeatable")
		bind(key, name)
	}
	toggle := func(target *bool, key, name, usage string) {
		flags.BoolVar(target, name, false, usage)
		bind(key, name)
	}
	flags.StringVar(&c.file, "config", "", "YAML `file` of settings (default "+DevFile+", if relsync dev left one)")
	list(&c.Policy, "spicedb.policyDir", "policy", "policy file or folder `path`")
	text(&c.SpiceDB.Endpoint, "spicedb.endpoint", "spicedb-endpoint", "127.0.0.1:50051", "SpiceDB's `host:port`")
	text(&c.SpiceDB.Key, "spicedb.key", "spicedb-key", "", "SpiceDB's preshared `key`")
	toggle(&c.SpiceDB.Insecure, "spicedb.insecure", "spicedb-insecure", "reach SpiceDB without TLS")
	text(&c.SpiceDB.CAFile, "spicedb.caFile", "spicedb-ca", "", "PEM `file` of the authority that signed SpiceDB's certificate")
	toggle(&c.SpiceDB.NoBulkImport, "spicedb.noBulkImport", "spicedb-no-bulk-import", "send every tuple in ordinary writes, as CockroachDB needs")
	text(&c.SpiceDB.Namespace, "namespace", "namespace", names.DefaultNamespace, "`prefix` of the SpiceDB definitions")
	text(&c.NATS.URL, "events.nats.url", "nats-url", "nats://127.0.0.1:4222", "NATS `URLs`, with commas between")
	text(&c.NATS.CredsFile, "events.nats.credsFile", "nats-credsfile", "", "NATS credentials `file`")
	text(&c.NATS.Token, "events.nats.token", "nats-token", "", "NATS `token`")
	text(&c.NATS.CAFile, "events.nats.caFile", "nats-ca", "", "PEM `file` of the authority that signed NATS's certificate")
	text(&c.NATS.CertFile, "events.nats.certFile", "nats-cert", "", "client certificate `file` for NATS")
	text(&c.NATS.KeyFile, "events.nats.keyFile", "nats-key", "", "client key `file` for NATS")
	text(&c.NATS.InboxPrefix, "events.nats.inboxPrefix", "nats-inbox-prefix", "", "`subject` under which NATS replies arrive (default _INBOX)")
	text(&c.NATS.Domain, "events.nats.domain", "nats-domain", "", "JetStream `domain`, if NATS is reached through a leaf node")
	text(&c.Log.Prefix, "events.nats.subscribePrefix", "subject-prefix", names.DefaultPrefix, "`subject` before changes.> and auth.relationships.>; may be empty")
	text(&c.Log.Name, "name", "name", names.DefaultName, "`name` of the deployment and of its log stream")
	list(&c.Log.Sources, "log.sources", "source", "`stream` that already captures the events, to feed the log from")
	list(&c.Log.Subjects, "log.subjects", "log-subject", "further `subject` for the log to capture, or to copy from its sources")
	flags.IntVar(&c.Log.Replicas, "replicas", 1, "`copies` that NATS keeps of a log that is created now")
	bind("log.replicas", "replicas")
	flags.Var((*size)(&c.Log.MaxBytes), "log-max-bytes", "limit the log to this, such as 10GiB, and the other stores to match")
	bind("log.maxBytes", "log-max-bytes")
	flags.Var(&c.CompactKeep, "compact-keep", "have the worker trim from the log what is older than this, such as 30d")
	bind("log.compactKeep", "compact-keep")
	text(&c.Listen, "server.listen", "listen", "", "HTTP `address` (default 127.0.0.1:7602; port 7603 for a worker, and 7605 for the console)")
	list(&c.Server.Writers, "server.relationshipWriters", "relationship-writer", "`subject` that may write relationships over HTTP")
	list(&c.Server.TrustedCallers, "server.trustedCallers", "trusted-caller", "`subject` that may ask about anyone over HTTP, such as a gateway")
	text(&c.Server.Consistency, "server.consistency", "consistency", "full", "`mode` of a question that names none: full, or cached")
	toggle(&c.Server.PreventEscalation, "server.preventEscalation", "prevent-escalation", "let callers pass on only the access that they have")
	text(&c.Server.PublicURL, "server.publicURL", "public-url", "", "`URL` at which clients reach the API, for AuthZEN's metadata (default the request's)")
	text(&c.OIDC.SubjectType, "oidc.subjectType", "oidc-subject-type", "", "take a token's sub as the ID of this `type`")
	text(&c.OIDC.Issuer, "oidc.issuer", "oidc-issuer", "", "`URL` of the issuer of the API's tokens")
	text(&c.OIDC.Audience, "oidc.audience", "oidc-aud", "", "`audience` that the API's tokens must name")
	list(&c.OIDC.Claims, "oidc.claims", "oidc-claim", "token `claim` to use as an actor attribute")
	toggle(&c.Debug, "logging.debug", "debug", "log every event")
	toggle(&c.Profile, "server.pprof", "pprof", "serve Go's profiles under /debug/pprof/")
	toggle(&c.Pretty, "logging.pretty", "pretty", "log for people, not as JSON")
	toggle(&c.Tracing.Enabled, "tracing.enabled", "tracing", "export OpenTelemetry spans")
	text(&c.Tracing.Provider, "tracing.provider", "tracing-provider", "otlpgrpc", "span `exporter`: otlpgrpc, otlphttp, stdout, or passthrough for none")
	text(&c.Tracing.Endpoint, "tracing.otlp.endpoint", "tracing-otlp-endpoint", "", "collector's `host:port`")
	toggle(&c.Tracing.Insecure, "tracing.otlp.insecure", "tracing-otlp-insecure", "reach the collector without TLS")
	flags.Float64Var(&c.Tracing.SampleRatio, "tracing-sample-ratio", 1, "`share` of writes that are traced")
	bind("tracing.sample_ratio", "tracing-sample-ratio")
	return c
}

// Given reports whether a flag, the environment or a file set a key.
func (c *Config) Given(key string) bool {
	return slices.ContainsFunc(c.settings, func(s *setting) bool { return s.key == key && s.given })
}

// PrefixWarning is for settings that may have been written for permissions-api, where no prefix means none.
func (c *Config) PrefixWarning() string {
	if c.Given("events.nats.subscribePrefix") || c.file == "" && !slices.ContainsFunc(c.settings, func(s *setting) bool { return s.inherited }) {
		return ""
	}
	return "events.nats.subscribePrefix is not set, so relsync listens under " + names.DefaultPrefix + `, where permissions-api would use no prefix; set it, to "" for none`
}

// Resolve fills in what the flags left open. Of DevFile it takes only the keys
// that start with devKeys. It returns a warning, or "".
func (c *Config) Resolve(devKeys string) (warning string, err error) {
	for _, s := range c.settings {
		if s.given = s.flag.Changed; !s.given {
			if err := s.fromEnvironment(); err != nil {
				return "", err
			}
		}
	}
	if c.file == "" {
		c.file = os.Getenv("RELSYNC_CONFIG")
	}
	if c.file != "" {
		warning, err = c.fromFile(c.file, func(string, []string) bool { return true })
	} else if _, missing := os.Stat(DevFile); missing == nil {
		given := len(c.Policy) > 0
		warning, err = c.fromFile(DevFile, c.devFilter(devKeys))
		c.PolicyFromDev = !given && len(c.Policy) > 0
	}
	c.SpiceDB.Name = c.Log.Name
	return warning, errors.Join(err, c.validate())
}

// devFilter keeps dev's key and its lack of TLS away from any other SpiceDB.
// The file lists the endpoint before them.
func (c *Config) devFilter(prefix string) func(key string, values []string) bool {
	elsewhere := false
	return func(key string, values []string) bool {
		if key == "spicedb.endpoint" {
			elsewhere = c.Given(key) && !slices.Contains(values, c.SpiceDB.Endpoint)
		}
		return strings.HasPrefix(key, prefix) && (!elsewhere || key != "spicedb.key" && key != "spicedb.insecure")
	}
}

func (s *setting) fromEnvironment() error {
	variable := strings.NewReplacer(".", "_", "-", "_")
	for _, name := range []string{"RELSYNC_" + s.key, "RELSYNC_" + s.flag.Name, "PERMISSIONSAPI_" + s.key} {
		name = strings.ToUpper(variable.Replace(name))
		value, set := os.LookupEnv(name)
		if !set || value == "" && s.flag.Name != "subject-prefix" {
			continue
		}
		values := []string{value}
		if s.isList() {
			values = strings.Split(value, ",")
		}
		if err := s.set(values); err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
		s.inherited = strings.HasPrefix(name, "PERMISSIONSAPI_")
		break
	}
	return nil
}

func (s *setting) isList() bool { return s.flag.Value.Type() == "stringArray" }

func (s *setting) set(values []string) error {
	if len(values) != 1 && !s.isList() {
		return errors.New("expected one value, not a list")
	}
	for _, value := range values {
		value = strings.TrimSpace(value)
		if truth, known := map[string]string{"yes": "true", "on": "true", "no": "false", "off": "false"}[strings.ToLower(value)]; known && s.flag.Value.Type() == "bool" {
			value = truth
		}
		if s.flag.Value.Set(value) != nil {
			expected := map[string]string{"bool": "true or false", "int": "a whole number", "float64": "a number", "age": "an age such as 12h or 30d", "size": sizeShape}
			return fmt.Errorf("expected %s, not %s", expected[s.flag.Value.Type()], text.Quote(value))
		}
	}
	s.given = true
	return nil
}

var (
	namespaceShape = regexp.MustCompile(`^[a-z][a-z0-9_]{1,61}[a-z0-9]$`)
	urlShape       = regexp.MustCompile(`^https?://[^\s?#@/][^\s?#@]*$`)
	subjectShape   = regexp.MustCompile(`^([^\s.*>[:cntrl:]]+(\.[^\s.*>[:cntrl:]]+)*)?$`)
)

func (c *Config) validate() error {
	switch {
	case !namespaceShape.MatchString(c.SpiceDB.Namespace):
		return fmt.Errorf("invalid namespace %s: SpiceDB needs 3 to 63 of a-z, 0-9 and _, with a letter first and no _ last", text.Quote(c.SpiceDB.Namespace))
	case !eventlog.ValidName(c.Log.Name):
		return fmt.Errorf("invalid name %s: use 1 to 64 letters, digits, - and _", text.Quote(c.Log.Name))
	case !subjectShape.MatchString(c.Log.Prefix), strings.HasPrefix(c.Log.Prefix, names.Own(c.Log.Name, "")):
		return fmt.Errorf("invalid subject prefix %s: use words with dots between, no wildcard or space, and none of relsync's own subjects", text.Quote(c.Log.Prefix))
	case c.Log.Replicas < 1 || c.Log.Replicas > 5:
		return fmt.Errorf("invalid replicas %d: NATS keeps 1 to 5", c.Log.Replicas)
	case c.NATS.Domain != "" && (!subjectShape.MatchString(c.NATS.Domain) || strings.Contains(c.NATS.Domain, ".")):
		return fmt.Errorf("invalid JetStream domain %s: use one word, with no dot, wildcard or space", text.Quote(c.NATS.Domain))
	case c.Server.Consistency != "full" && c.Server.Consistency != "cached":
		return fmt.Errorf("invalid consistency %s: use full or cached", text.Quote(c.Server.Consistency))
	case c.Server.PublicURL != "" && !urlShape.MatchString(c.Server.PublicURL):
		return errors.New("invalid server.publicURL: use one such as https://authz.example.com, with no user and no query")
	case (c.NATS.CertFile == "") != (c.NATS.KeyFile == ""):
		return errors.New("--nats-cert and --nats-key go together")
	}
	for _, subject := range c.Log.Subjects {
		if err := c.Log.CheckSubject(subject); err != nil {
			return err
		}
	}
	return nil
}
