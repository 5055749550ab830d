package eventlog

import (
	"errors"
	"regexp"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/stores/stream"
)

// Errors to match with errors.Is.
var (
	// ErrSetup needs a change of settings or streams, so waiting does not help.
	ErrSetup = errors.New("the log cannot be set up")
	// ErrNoLog means that the log is missing, and the options did not allow creating it.
	ErrNoLog = errors.New("there is no such deployment")
	// ErrRecreated means that a position belongs to another log of the same name.
	ErrRecreated = errors.New("the log was recreated")
	// ErrCut means that messages were removed before they were applied.
	ErrCut = errors.New("the log was cut past the cursor")
)

var namePattern = regexp.MustCompile(`^[A-Za-z0-9_-]{1,64}$`)

// ValidName reports whether a deployment can have this name.
func ValidName(name string) bool { return namePattern.MatchString(name) }

// Config describes the log.
type Config struct {
	// Name names the stream, and the deployment's other streams and subjects.
	Name string
	// Prefix starts the change subjects.
	Prefix string
	// Sources are streams that already capture the change subjects.
	Sources []string
	// Subjects are further ones to capture, or to copy from the sources.
	Subjects []string
	Replicas int
	// MaxBytes, if positive, limits the log's size.
	MaxBytes int64
	// Resume is set by a restore. If the log has to be created, it takes the ID
	// of the log that was backed up, and starts at the sequence after the backup's.
	Resume *Progress
	// PolicyBeforeRestore goes with Resume, and becomes that of the log's State.
	PolicyBeforeRestore string
}

// Log is an open log.
type Log struct {
	*stream.Stream
	config Config
	// ownPrefix starts the subjects of relsync's own entries.
	ownPrefix string

	// The rest describes the stream as Open left it, which can differ from the config.

	// capturesChanges says that the stream takes the change subjects itself, and not from a source.
	capturesChanges bool
	replicas        int
	maxBytes        int64
	sources         []*jetstream.StreamSource
}

// Unopened returns a log with no stream, which can only make and decode messages.
func Unopened(config Config) *Log {
	return &Log{config: config, ownPrefix: names.Own(config.Name, "log.")}
}

// MaxBytes returns the limit on the log's size, or 0 if it has none.
func (l *Log) MaxBytes() int64 { return max(l.maxBytes, 0) }

// Replicas returns how many copies NATS keeps of the log.
func (l *Log) Replicas() int { return l.replicas }
