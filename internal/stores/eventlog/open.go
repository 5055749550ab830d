package eventlog

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"slices"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/relsync/relsync/internal/stores/stream"
)

// Open opens the log, creates it if it is missing, and adds the sources and subjects that it lacks.
// With ReadOnly it changes nothing, and a missing log is ErrNoLog.
// The replicas and the size come from the config, not from the options.
func Open(ctx context.Context, js jetstream.JetStream, config Config, options stream.OpenOptions) (*Log, error) {
	if options.ReadOnly {
		config.Sources = nil
		config.Subjects = nil
	}
	options.Replicas = config.Replicas
	options.MaxBytes = config.MaxBytes
	options.LargeMessages = true
	l := Unopened(config)

	wanted, err := l.newStreamConfig(ctx, js)
	if err != nil {
		return nil, err
	}
	opened, info, err := stream.Ensure(ctx, js, wanted, options)
	switch {
	case isOverlap(err):
		return nil, l.explainOverlap(ctx, js, wanted.Subjects)
	case errors.Is(err, stream.ErrNeedsSize):
		return nil, fmt.Errorf("%w: %w", ErrSetup, err)
	case err != nil:
		return nil, err
	case opened.Absent:
		return nil, fmt.Errorf("%w: NATS has no stream %s; check --name, or start a worker", ErrNoLog, config.Name)
	}
	l.Stream = opened
	if err := l.adopt(ctx, info); err != nil {
		return nil, err
	}
	return l, nil
}

// newStreamConfig returns the config with which the stream is created if it is missing.
func (l *Log) newStreamConfig(ctx context.Context, js jetstream.JetStream) (jetstream.StreamConfig, error) {
	wanted := jetstream.StreamConfig{
		Name:        l.config.Name,
		Description: "relsync: every change, in order",
		Subjects:    []string{l.ownSubjects()},
	}
	if len(l.config.Sources) == 0 {
		wanted.Subjects = union([]string{l.ownSubjects(), l.Changes()}, l.config.Subjects)
	} else if err := l.addFirstSources(ctx, js, &wanted); err != nil {
		return jetstream.StreamConfig{}, err
	}

	backup := l.config.Resume
	if backup != nil {
		wanted.FirstSeq = backup.Sequence + 1
		wanted.Metadata = stream.Identity(backup.Log)
		wanted.Metadata[startedKey] = "true"
		wanted.Metadata[resumedKey] = backup.String()
		if l.config.PolicyBeforeRestore != "" {
			wanted.Metadata[policyBeforeRestoreKey] = l.config.PolicyBeforeRestore
		}
		if err := resumeSources(ctx, js, wanted.Sources, *backup); err != nil {
			return jetstream.StreamConfig{}, err
		}
	}
	return wanted, nil
}

// addFirstSources puts the sources in the config of a log that does not exist yet. It does not look
// at them if the log exists, because a source that has broken since must not keep it from opening.
func (l *Log) addFirstSources(ctx context.Context, js jetstream.JetStream, wanted *jetstream.StreamConfig) error {
	_, err := stream.Foreign(js, l.config.Name).Info(ctx)
	if !errors.Is(err, jetstream.ErrStreamNotFound) {
		return err
	}
	if err := l.addSources(ctx, js, wanted); err != nil {
		return err
	}
	// The sources may be there only for the further subjects. The log then takes the changes itself.
	if len(l.config.Subjects) > 0 && !isCopied(wanted.Sources, l.Changes()) {
		wanted.Subjects = union(wanted.Subjects, []string{l.Changes()})
	}
	return nil
}

// adopt checks that a stream can serve as the log, and gives it the sources and subjects that it
// lacks. It may have been created with other settings, or by someone else.
func (l *Log) adopt(ctx context.Context, info *jetstream.StreamInfo) error {
	config := info.Config
	if !slices.Contains(config.Subjects, l.ownSubjects()) || config.Retention != jetstream.LimitsPolicy {
		return fmt.Errorf("%w: stream %s exists, but does not capture %s with limits retention; choose another --name",
			ErrSetup, l.Name, l.ownSubjects())
	}
	if err := l.addSources(ctx, l.JS, &config); err != nil {
		return err
	}
	if !reflect.DeepEqual(config, info.Config) {
		if stream.ID(info) == "" {
			return fmt.Errorf("%w: relsync did not create stream %s, so it will not add a source or a subject to it",
				ErrSetup, l.Name)
		}
		_, err := l.JS.UpdateStream(ctx, config)
		if isOverlap(err) {
			return l.explainOverlap(ctx, l.JS, config.Subjects)
		}
		if err != nil {
			return fmt.Errorf("adding sources or subjects to stream %s: %w", l.Name, err)
		}
	}

	l.capturesChanges = l.CapturesChanges(config)
	l.replicas = config.Replicas
	l.maxBytes = config.MaxBytes
	l.sources = config.Sources
	if !l.capturesChanges && len(l.sources) == 0 {
		return fmt.Errorf("%w: stream %s captures %v, not %s; check --subject-prefix and --name",
			ErrSetup, l.Name, config.Subjects, l.Changes())
	}
	return nil
}
