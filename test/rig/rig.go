// Package rig runs the built relsync beside real NATS and SpiceDB processes, on
// loopback. It reads SpiceDB back with a client of its own.
package rig

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/http/cookiejar"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/authzed/authzed-go/v1"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/relsync/relsync/test/model"
)

// Key is SpiceDB's key in every test.
const Key = "test-key-8f2a"

// Options are a rig's settings. The zero value is the model's policy and an in-memory SpiceDB.
type Options struct {
	Policy string
	// Zed is a schema of the user's own, which goes beside the policy.
	Zed          string
	Postgres     *Postgres
	SpiceDBFlags []string
	// Race builds relsync with the race detector, and without the embedded servers.
	Race bool
	// Lean is for rigs that run side by side. It also builds without them, and keeps each server to one processor.
	Lean bool
	// Binary, if set, is the path of the relsync to run, and none is built.
	Binary string
	// Stopped leaves it to the test to start the servers.
	Stopped bool
}

// Rig is one set of servers.
type Rig struct {
	T                           testing.TB
	Dir, Binary                 string
	NATSAddress, SpiceDBAddress string
	NATS, SpiceDB               *Process
	Conn                        *nats.Conn
	JS                          jetstream.JetStream
	Client                      *authzed.Client
	// These are added to the configuration of the next NATS that starts, and to its jetstream block.
	NATSConfig, JetStreamConfig string
	// Env is what relsync runs with. Later entries win.
	Env []string

	options  Options
	database string
	// usual is the binary and the settings that the rig began with.
	usual []string
}

// New starts a rig.
func New(t testing.TB, options Options) *Rig {
	t.Helper()
	r := &Rig{T: t, Dir: t.TempDir(), NATSAddress: FreeAddress(t), SpiceDBAddress: FreeAddress(t), options: options}
	switch {
	case options.Binary != "":
		r.Binary = options.Binary
	case options.Race:
		r.Binary = Binary(t, "relsync-race", "./cmd/relsync", "-race", "-tags", "noembed")
	case options.Lean:
		r.Binary = Binary(t, "relsync-noembed", "./cmd/relsync", "-tags", "noembed")
	default:
		r.Binary = Binary(t, "relsync", "./cmd/relsync")
	}
	if options.Policy == "" {
		options.Policy = model.Policy
	}
	if r.SetPolicy(options.Policy); options.Zed != "" {
		r.WriteFile("policy/schema.zed", options.Zed)
	}
	r.Env = []string{
		"RELSYNC_POLICY=" + filepath.Join(r.Dir, "policy"), "RELSYNC_EVENTS_NATS_URL=nats://" + r.NATSAddress,
		"RELSYNC_SPICEDB_ENDPOINT=" + r.SpiceDBAddress, "RELSYNC_SPICEDB_KEY=" + Key, "RELSYNC_SPICEDB_INSECURE=true",
	}
	r.usual = append([]string{r.Binary}, r.Env...)
	if options.Postgres != nil {
		r.database = options.Postgres.NewDatabase(t)
	}
	if !options.Stopped {
		r.StartNATS()
		r.StartSpiceDB()
	}
	return r
}

// WriteFile writes a file in the rig's folder, and returns its path.
func (r *Rig) WriteFile(name, content string) string {
	r.T.Helper()
	path := filepath.Join(r.Dir, name)
	Must(r.T, os.MkdirAll(filepath.Dir(path), 0o755))
	Must(r.T, os.WriteFile(path, []byte(content), 0o644))
	return path
}

// SetPolicy changes the policy for the commands that start from now on.
func (r *Rig) SetPolicy(text string) { r.WriteFile("policy/policy.yaml", text) }

// Command returns relsync with the rig's settings, and none of the caller's.
func (r *Rig) Command(args ...string) *exec.Cmd {
	command := exec.Command(r.Binary, args...)
	command.Dir = r.Dir
	command.Env = append(slices.DeleteFunc(os.Environ(), func(entry string) bool {
		return strings.HasPrefix(entry, "RELSYNC_") || strings.HasPrefix(entry, "PERMISSIONSAPI_")
	}), "GORACE=atexit_sleep_ms=0")
	command.Env = append(command.Env, r.Env...)
	return command
}

// Service starts a command that listens.
func (r *Rig) Service(args ...string) *Process {
	r.T.Helper()
	address := FreeAddress(r.T)
	p := Start(r.T, r.Command(append(args, "--listen", address)...))
	p.Address = address
	return p
}

// Worker starts a worker, and waits until it is ready.
func (r *Rig) Worker(args ...string) *Process {
	r.T.Helper()
	return r.Service(append([]string{"worker"}, args...)...).AwaitReady()
}

// Output is what a command printed.
type Output struct {
	Stdout, Stderr string
	t              testing.TB
}

// Run runs relsync, and fails the test unless it exits with this status.
func (r *Rig) Run(status int, args ...string) Output {
	r.T.Helper()
	p := Start(r.T, r.Command(args...))
	if got := p.Wait(); got != status {
		r.T.Fatalf("relsync %s: status %d, want %d\n%.3000s%.3000s", strings.Join(args, " "), got, status, p.Stdout.String(), p.Stderr.String())
	}
	return p.Output()
}

// Output returns what a process has printed.
func (p *Process) Output() Output { return Output{p.Stdout.String(), p.Stderr.String(), p.t} }

// Has fails the test unless stdout or stderr has each text.
func (o Output) Has(texts ...string) Output {
	o.t.Helper()
	for _, text := range texts {
		if !strings.Contains(o.Stdout+o.Stderr, text) {
			o.t.Fatalf("no %q in:\n%.3000s%.3000s", text, o.Stdout, o.Stderr)
		}
	}
	return o
}

// Lines returns the lines of stdout.
func (o Output) Lines() []string {
	return strings.FieldsFunc(o.Stdout, func(r rune) bool { return r == '\n' })
}

// JSON decodes what a command printed.
func JSON[T any](o Output) (value T) {
	o.t.Helper()
	if err := json.Unmarshal([]byte(o.Stdout), &value); err != nil {
		o.t.Fatalf("%v in:\n%s", err, o.Stdout)
	}
	return value
}

// Subject is where the rig publishes events.
const Subject = "com.infratographer.changes.any.topic"

// Publish appends events to the log, which must exist.
func (r *Rig) Publish(events ...string) {
	r.T.Helper()
	for chunk := range slices.Chunk(events, 1000) {
		var futures []jetstream.PubAckFuture
		for _, event := range chunk {
			future, err := r.JS.PublishAsync(Subject, []byte(event), jetstream.WithRetryAttempts(0))
			Must(r.T, err)
			futures = append(futures, future)
		}
		for _, future := range futures {
			select {
			case <-future.Ok():
			case err := <-future.Err():
				r.T.Fatal(err)
			}
		}
	}
}

// Send appends one message to the log, and returns its sequence.
func (r *Rig) Send(header map[string][]string, payload []byte) uint64 {
	r.T.Helper()
	ack, err := r.JS.PublishMsg(r.T.Context(), &nats.Msg{Subject: Subject, Header: header, Data: payload})
	Must(r.T, err)
	return ack.Sequence
}

// Apply publishes events, and waits until they are applied.
func (r *Rig) Apply(events ...string) Status {
	r.T.Helper()
	r.Publish(events...)
	return r.Settle()
}

var eventCount atomic.Int64

// Event returns a CloudEvent with a new ID. The data is a JSON object without its braces.
func Event(verb, resource, data string) string {
	return fmt.Sprintf(`{"specversion":"1.0","id":"%d","source":"test","type":"com.example.%s","subject":%q,"data":{%s}}`, eventCount.Add(1), verb, resource, data)
}

// IDs returns n IDs as a JSON array.
func IDs(prefix string, n int) string {
	ids := make([]string, n)
	for i := range ids {
		ids[i] = fmt.Sprint(prefix, i)
	}
	data, _ := json.Marshal(ids)
	return string(data)
}

// Console starts a console, and returns it with the address that lets a browser in.
func (r *Rig) Console(args ...string) (*Process, string) {
	r.T.Helper()
	p := r.Service(append([]string{"console"}, args...)...)
	p.AwaitLog("The console is ready")
	Eventually(r.T, "its address", func() error {
		return map[bool]error{false: errors.New("none yet")}[strings.HasSuffix(p.Stdout.String(), "\n")]
	})
	return p, strings.TrimSpace(p.Stdout.String())
}

// Visitor returns a client that the console has let in.
func (r *Rig) Visitor(address string) *http.Client {
	r.T.Helper()
	jar, _ := cookiejar.New(nil)
	client := &http.Client{Jar: jar}
	response, err := client.Get(address)
	Must(r.T, err)
	Must(r.T, response.Body.Close())
	return client
}
