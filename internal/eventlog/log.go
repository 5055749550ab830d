// Package eventlog is the log: the one stream that every change goes through.
package eventlog

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"sort"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/relsync/relsync/internal/names"
	"github.com/relsync/relsync/internal/stream"
)

const (
	// startedKey marks a log that has been applied before. It travels with a
	// backup of the log, so that a restored one is never re-enacted.
	startedKey      = "relsync.started"
	errCodeOverlaps = 10065
)

// Errors to match with errors.Is.
var (
	// ErrSetup needs a change of settings or streams, so waiting does not help.
	ErrSetup     = errors.New("the log cannot be set up")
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
	Sources  []string
	Replicas int
}

// Log is an open log.
type Log struct {
	*stream.Stream
	config Config
	// direct says that the stream itself captures the change subjects.
	direct   bool
	replicas int
	sources  []*jetstream.StreamSource
}

// Replicas returns how many copies NATS keeps of the log.
func (l *Log) Replicas() int { return l.replicas }

// State is the log at one moment.
type State struct {
	ID          string
	First, Last uint64
	// Whole says that no message has been removed.
	Whole bool
	// Started says that a worker may have applied part of the log before.
	Started bool
	// Inbound counts messages that sources hold and the log does not yet.
	Inbound uint64
	created int64
}

// Open opens the log, and creates it if it is missing.
func Open(ctx context.Context, js jetstream.JetStream, config Config) (*Log, error) {
	l := &Log{config: config}
	wanted := jetstream.StreamConfig{
		Name: config.Name, Description: "relsync: every change, in order", Replicas: config.Replicas,
		Subjects: []string{l.own(">")}, Discard: jetstream.DiscardNew,
	}
	if len(config.Sources) == 0 {
		wanted.Subjects = append(wanted.Subjects, l.changes(">"))
	}
	if err := l.addSources(ctx, js, &wanted); err != nil {
		return nil, err
	}
	var info *jetstream.StreamInfo
	var err error
	l.Stream, info, err = stream.Ensure(ctx, js, wanted)
	if refusal, ok := errors.AsType[*jetstream.APIError](err); ok && refusal.ErrorCode == errCodeOverlaps {
		other, _ := js.StreamNameBySubject(ctx, l.changes(">"))
		return nil, fmt.Errorf("%w: its subjects overlap with stream %s, which already captures %s; pass --source %[2]s to feed the log from it",
			ErrSetup, cmp.Or(other, "STREAM"), l.changes(">"))
	} else if err != nil {
		return nil, err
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
	if len(config.Sources) > len(info.Config.Sources) {
		if stream.ID(info) == "" {
			return fmt.Errorf("%w: relsync did not create stream %s, so it will not add a source to it", ErrSetup, l.Name)
		}
		if _, err := l.JS.UpdateStream(ctx, config); err != nil {
			return fmt.Errorf("adding sources to stream %s: %w", l.Name, err)
		}
	}
	l.direct, l.replicas, l.sources = slices.Contains(config.Subjects, l.changes(">")), config.Replicas, config.Sources
	if !l.direct && len(config.Sources) == 0 {
		return fmt.Errorf("%w: stream %s captures %v, not %s; check --subject-prefix and --name", ErrSetup, l.Name, config.Subjects, l.changes(">"))
	}
	return nil
}

func (l *Log) addSources(ctx context.Context, js jetstream.JetStream, config *jetstream.StreamConfig) error {
	for _, name := range l.config.Sources {
		if slices.ContainsFunc(config.Sources, func(s *jetstream.StreamSource) bool { return s.Name == name }) {
			continue
		}
		// NATS would accept a misspelt source, and the log would stay empty.
		if _, err := js.Stream(ctx, name); err != nil {
			return fmt.Errorf("source stream %q: %w", name, err)
		}
		config.Sources = append(slices.Clone(config.Sources), &jetstream.StreamSource{Name: name, FilterSubject: l.changes(">")})
	}
	return nil
}

func (l *Log) changes(rest string) string { return names.Prefixed(l.config.Prefix, "changes."+rest) }
func (l *Log) own(rest string) string     { return names.Own(l.config.Name, "log."+rest) }

// State returns the log's present state.
func (l *Log) State(ctx context.Context) (State, error) {
	info, err := l.Info(ctx)
	if err != nil {
		return State{}, err
	}
	s := State{
		ID: cmp.Or(stream.ID(info), "external"), First: max(info.State.FirstSeq, 1), Last: info.State.LastSeq,
		Whole:   info.State.Msgs == info.State.LastSeq,
		Started: stream.ID(info) == "" || info.Config.Metadata[startedKey] != "",
		created: info.Created.UnixNano(),
	}
	for _, source := range info.Sources {
		s.Inbound += source.Lag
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

// Position is a place in a log. Time is that of the message there, in Unix nanoseconds.
type Position struct {
	Log      string `json:"log"`
	Sequence uint64 `json:"sequence"`
	Time     int64  `json:"time"`
}

// Continues checks that reading on from a position misses nothing. NATS does not
// say so by itself: it silently raises a start sequence that is too old.
func (l *Log) Continues(ctx context.Context, from Position) error {
	state, err := l.State(ctx)
	if err != nil {
		return err
	}
	same := state.ID == from.Log && state.Last >= from.Sequence
	if same && from.Sequence >= state.First {
		message, err := l.At(ctx, from.Sequence)
		if err != nil {
			return err
		}
		same = message.Sequence == 0 || message.Time.UnixNano() == from.Time
	}
	if !same {
		return fmt.Errorf("%w: it is not the one that was applied up to sequence %d; restore it, or accept the new one with relsync replay", ErrRecreated, from.Sequence)
	}
	if state.First > from.Sequence+1 {
		return Gap(from.Sequence, state.First)
	}
	return nil
}

// Gap is the error for messages that are gone between two sequences.
func Gap(applied, next uint64) error {
	return fmt.Errorf("%w: sequences %d to %d are gone and were never applied; restore it, or accept the loss with relsync replay", ErrCut, applied+1, next-1)
}

// SequenceAt returns the last sequence that the log had received at a time.
func (l *Log) SequenceAt(ctx context.Context, moment time.Time) (uint64, error) {
	state, err := l.State(ctx)
	later := sort.Search(int(state.Last), func(i int) bool {
		var message stream.Message
		if err == nil {
			message, err = l.At(ctx, uint64(i)+1)
		}
		return message.Time.After(moment)
	})
	return uint64(later), err
}
