// Package eventlog is the log: the one stream that every change goes through.
package eventlog

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"reflect"
	"regexp"
	"slices"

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

// State is the log at one moment.
type State struct {
	ID          string
	First, Last uint64
	// Whole says that no message has been removed.
	Complete bool
	// Started says that a worker may have applied part of the log before.
	Started bool
	// Resumed is the position from which a restore made it go on, or empty.
	Resumed string
	// Messages and Bytes are what it holds.
	Messages, Bytes uint64
	created         int64
}

// Unopened returns a log that can only make and decode messages.
func Unopened(config Config) *Log {
	return &Log{config: config, ownPrefix: names.Own(config.Name, "log.")}
}

// Open opens the log. If it is missing, that creates it or is an error.
func Open(ctx context.Context, js jetstream.JetStream, config Config, how stream.OpenOptions) (*Log, error) {
	l := Unopened(config)
	wanted := jetstream.StreamConfig{
		Name: config.Name, Description: "relsync: every change, in order",
		Subjects: []string{l.own(">")},
	}
	if how.ReadOnly {
		l.config.Sources, l.config.Subjects = nil, nil
	}
	if len(config.Sources) == 0 {
		wanted.Subjects = widened(append(wanted.Subjects, l.changes(">")), l.config.Subjects)
	}
	// A source that has broken since must not keep the log from being opened.
	if len(l.config.Sources) > 0 {
		_, err := stream.Foreign(js, config.Name).Info(ctx)
		if errors.Is(err, jetstream.ErrStreamNotFound) {
			if err = l.addSources(ctx, js, &wanted); len(config.Subjects) > 0 && !isCopied(wanted.Sources, l.changes(">")) {
				wanted.Subjects = widened(wanted.Subjects, []string{l.changes(">")})
			}
		}
		if err != nil {
			return nil, err
		}
	}
	if from := config.Resume; from != nil {
		wanted.FirstSeq, wanted.Metadata = from.Sequence+1, stream.Identity(from.Log)
		wanted.Metadata[startedKey], wanted.Metadata[resumedKey] = "true", from.String()
		if err := resumeSources(ctx, js, wanted.Sources, *from); err != nil {
			return nil, err
		}
	}
	var info *jetstream.StreamInfo
	var err error
	how.Replicas, how.MaxBytes = config.Replicas, config.MaxBytes
	l.Stream, info, err = stream.Ensure(ctx, js, wanted, how)
	if overlap := l.explainOverlap(ctx, js, wanted.Subjects, err); overlap != nil {
		return nil, overlap
	} else if errors.Is(err, stream.ErrNeedsSize) {
		return nil, fmt.Errorf("%w: %w", ErrSetup, err)
	} else if err != nil {
		return nil, err
	}
	if l.Absent {
		return nil, fmt.Errorf("%w: NATS has no stream %s; check --name, or start a worker", ErrNoLog, config.Name)
	}
	return l, l.adopt(ctx, info)
}

// adopt checks a stream that may have been made with other settings.
func (l *Log) adopt(ctx context.Context, info *jetstream.StreamInfo) error {
	config := info.Config
	if !slices.Contains(config.Subjects, l.own(">")) || config.Retention != jetstream.LimitsPolicy {
		return fmt.Errorf("%w: stream %s exists, but does not capture %s with limits retention; choose another --name", ErrSetup, l.Name, l.own(">"))
	}
	if err := l.addSources(ctx, l.JS, &config); err != nil {
		return err
	}
	if !reflect.DeepEqual(config, info.Config) {
		if stream.ID(info) == "" {
			return fmt.Errorf("%w: relsync did not create stream %s, so it will not add a source or a subject to it", ErrSetup, l.Name)
		}
		if _, err := l.JS.UpdateStream(ctx, config); err != nil {
			return cmp.Or(l.explainOverlap(ctx, l.JS, config.Subjects, err), fmt.Errorf("adding sources or subjects to stream %s: %w", l.Name, err))
		}
	}
	l.direct, l.replicas, l.sources = l.CapturesChanges(config), config.Replicas, config.Sources
	if l.maxBytes = config.MaxBytes; !l.direct && len(config.Sources) == 0 {
		return fmt.Errorf("%w: stream %s captures %v, not %s; check --subject-prefix and --name", ErrSetup, l.Name, config.Subjects, l.changes(">"))
	}
	return nil
}

func (l *Log) changes(rest string) string { return names.Prefixed(l.config.Prefix, "changes."+rest) }
func (l *Log) own(rest string) string     { return l.ownPrefix + rest }

// State returns the log's present state.
func (l *Log) State(ctx context.Context) (State, error) {
	info, err := l.Info(ctx)
	if err != nil {
		return State{}, err
	}
	s := State{
		ID: cmp.Or(stream.ID(info), "external"), First: max(info.State.FirstSeq, 1), Last: info.State.LastSeq,
		Complete: info.State.Msgs == info.State.LastSeq,
		Started:  stream.ID(info) == "" || info.Config.Metadata[startedKey] != "",
		Resumed:  info.Config.Metadata[resumedKey], Messages: info.State.Msgs, Bytes: info.State.Bytes, created: info.Created.UnixNano(),
	}
	return s, nil
}

// Follows reports whether s can be a later state of the same stream.
func (s State) Follows(earlier State) bool {
	return s.ID == earlier.ID && s.created == earlier.created && s.Last >= earlier.Last
}

// MarkStarted notes that a worker is about to apply the log.
func (l *Log) MarkStarted(ctx context.Context) error {
	info, err := l.Info(ctx)
	if err != nil || stream.ID(info) == "" || info.Config.Metadata[startedKey] != "" {
		return err
	}
	info.Config.Metadata[startedKey] = "true"
	_, err = l.JS.UpdateStream(ctx, info.Config)
	return err
}
