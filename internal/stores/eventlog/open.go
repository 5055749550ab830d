package eventlog

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"reflect"
	"slices"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/relsync/relsync/internal/stores/stream"
)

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
