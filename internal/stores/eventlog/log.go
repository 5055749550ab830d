// Package eventlog is the log: the one stream that every change goes through.
package eventlog

import (
	"errors"
	"regexp"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/stores/stream"
)

const (
	// startedKey marks a log that has been applied before. It travels with a
	// backup of the log, so that a restored one is never re-enacted.
	startedKey = "relsync.started"
	// resumedKey marks a log that a restore made, with the position of its backup.
	resumedKey      = "relsync.resumed"
	errCodeOverlaps = 10065
)

// Errors to match with errors.Is.
var (
	// ErrSetup needs a change of settings or streams, so waiting does not help.
	ErrSetup     = errors.New("the log cannot be set up")
	ErrNoLog     = errors.New("there is no such deployment")
	ErrRecreated = errors.New("the log was recreated")
	ErrCut       = errors.New("the log was cut past the cursor")
)

var namePattern = regexp.MustCompile(`^[A-Za-z0-9_-]{1,64}$`)

// ValidName reports whether a deployment can have this name.
func ValidName(name string) bool { return namePattern.MatchString(name) }

// Config describes the log.
type Config struct {
	// Name names the stream, and the deployment's other streams and subjects.
	Name   string
	Prefix string
	// Sources are streams that already capture the change subjects.
	Sources []string
	// Subjects are further ones to capture, or to copy from the sources.
	Subjects []string
	Replicas int
	// MaxBytes, if positive, is the log's size.
	MaxBytes int64
	// Resume, if set, makes a log that is created now go on from another.
	Resume *Progress
}

// Log is an open log.
type Log struct {
	*stream.Stream
	config    Config
	ownPrefix string
	// direct says that the stream itself captures the change subjects.
	direct   bool
	replicas int
	maxBytes int64
	sources  []*jetstream.StreamSource
}

// MaxBytes returns the log's size, or 0 if it has no limit.
func (l *Log) MaxBytes() int64 { return max(l.maxBytes, 0) }

// Replicas returns how many copies NATS keeps of the log.
func (l *Log) Replicas() int { return l.replicas }

// Unopened returns a log that can only make and decode messages.
func Unopened(config Config) *Log {
	return &Log{config: config, ownPrefix: names.Own(config.Name, "log.")}
}

func (l *Log) changes(rest string) string { return names.Prefixed(l.config.Prefix, "changes."+rest) }
func (l *Log) own(rest string) string     { return l.ownPrefix + rest }
