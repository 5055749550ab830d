package eventlog

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/stores/stream"
)

// Filters returns the patterns of the subjects that are copied from a source.
// It returns nil if any is renamed on the way, because copies then cannot be found by subject.
func Filters(source *jetstream.StreamSource) []string {
	if len(source.SubjectTransforms) == 0 {
		return []string{cmp.Or(source.FilterSubject, anyRest)}
	}
	var filters []string
	for _, transform := range source.SubjectTransforms {
		if transform.Destination != "" {
			return nil
		}
		filters = append(filters, transform.Source)
	}
	return filters
}

// newSource returns the config that copies some subjects from a stream, from a sequence on.
// The start is always given. Without one, a log that has been trimmed would get
// only the messages that are newer than its own last.
func newSource(name string, filters []string, start uint64) *jetstream.StreamSource {
	source := &jetstream.StreamSource{Name: name, OptStartSeq: start}
	if len(filters) == 1 {
		source.FilterSubject = filters[0]
		return source
	}
	// NATS takes several filters only as transforms. One with no destination renames nothing.
	for _, filter := range filters {
		source.SubjectTransforms = append(source.SubjectTransforms, jetstream.SubjectTransformConfig{Source: filter})
	}
	return source
}

// findSource returns the source with this name, or nil.
func findSource(sources []*jetstream.StreamSource, name string) *jetstream.StreamSource {
	for _, source := range sources {
		if source.Name == name {
			return source
		}
	}
	return nil
}

// isCopied reports whether one of the sources copies every message that matches a pattern.
func isCopied(sources []*jetstream.StreamSource, pattern string) bool {
	return slices.ContainsFunc(sources, func(source *jetstream.StreamSource) bool {
		return anyIncludes(Filters(source), pattern)
	})
}

// HasSource reports whether a stream was a source of the log when the log was opened.
func (l *Log) HasSource(name string) bool { return findSource(l.sources, name) != nil }

// addSources adds the log's configured sources and further subjects to a stream's config.
// A further subject is copied from the sources that have it. If none has, the log captures it.
//
// It replaces the config's lists and does not write into them, so that the caller
// can compare the result with a copy from before. For that, an empty list stays nil.
func (l *Log) addSources(ctx context.Context, js jetstream.JetStream, config *jetstream.StreamConfig) error {
	var sources []*jetstream.StreamSource
	for _, existing := range config.Sources {
		source, err := l.withFurtherSubjects(ctx, existing)
		if err != nil {
			return err
		}
		sources = append(sources, source)
	}
	for _, name := range l.config.Sources {
		if findSource(sources, name) != nil {
			continue
		}
		source, err := l.checkedSource(ctx, js, name)
		if err != nil {
			return err
		}
		sources = append(sources, source)
	}
	config.Sources = sources

	for _, subject := range l.config.Subjects {
		if !isCopied(sources, subject) {
			config.Subjects = union(config.Subjects, []string{subject})
		}
	}
	return nil
}

// checkedSource returns the config of a new source, if the stream is fit to be one.
// NATS would accept any name, and the log would then silently stay empty.
func (l *Log) checkedSource(ctx context.Context, js jetstream.JetStream, name string) (*jetstream.StreamSource, error) {
	info, err := stream.Foreign(js, name).Info(ctx)
	if err != nil {
		return nil, fmt.Errorf("source stream %q: %w", name, err)
	}
	wanted := union([]string{l.Changes()}, l.config.Subjects)
	why := WhyUnfit(info.Config, wanted)
	if why != "" {
		return nil, fmt.Errorf("%w: source %s %s", ErrSetup, name, why)
	}
	return newSource(name, heldBy(info.Config, wanted), 1), nil
}

// withFurtherSubjects returns an existing source, widened to the further subjects that its stream
// holds. It returns the same source if there is nothing to add, or if the stream cannot be read.
func (l *Log) withFurtherSubjects(
	ctx context.Context, source *jetstream.StreamSource,
) (*jetstream.StreamSource, error) {
	filters := Filters(source)
	if filters == nil || source.External != nil {
		return source, nil
	}
	if slices.Equal(filters, union(filters, l.config.Subjects)) {
		return source, nil
	}
	info, err := stream.Foreign(l.JS, source.Name).Info(ctx)
	if errors.Is(err, jetstream.ErrStreamNotFound) {
		return source, nil
	}
	if err != nil {
		return nil, err
	}
	wider := union(filters, heldBy(info.Config, l.config.Subjects))
	if slices.Equal(filters, wider) {
		return source, nil
	}

	// NATS takes a source with other filters for a new one, and would copy it all again.
	// So the new one starts after the last message that the log has from the old one.
	incarnation := Incarnation{Name: source.Name, Created: info.Created}
	start := source.OptStartSeq
	for _, filter := range filters {
		lastCopy, err := l.Last(ctx, filter)
		if err != nil {
			return nil, err
		}
		start = max(start, incarnation.SequenceOf(lastCopy)+1)
	}
	return newSource(source.Name, wider, start), nil
}

// resumeSources makes each source start after the messages that a backup already holds.
// A source that has been recreated since keeps its start, because it counts from 1 again.
func resumeSources(
	ctx context.Context, js jetstream.JetStream, sources []*jetstream.StreamSource, backup Progress,
) error {
	for _, source := range sources {
		info, err := stream.Foreign(js, source.Name).Info(ctx)
		if err != nil {
			return err
		}
		copied := backup.Sources[source.Name].Sequence
		isSameStream := info.Created.UnixNano() < backup.Time && info.State.LastSeq >= copied
		if isSameStream {
			source.OptStartSeq = copied + 1
		}
	}
	return nil
}

// RemoveSource stops copying from a stream. With none left, the log captures the changes itself.
func (l *Log) RemoveSource(ctx context.Context, name string) error {
	info, err := l.Info(ctx)
	if err != nil {
		return err
	}
	config := info.Config
	if findSource(config.Sources, name) == nil {
		return fmt.Errorf("%s is not a source of %s", text.Quote(name), l.Name)
	}
	config.Sources = slices.DeleteFunc(config.Sources, func(s *jetstream.StreamSource) bool { return s.Name == name })
	delete(config.Metadata, sourceNotePrefix+name)
	if len(config.Sources) == 0 && !l.capturesChanges {
		config.Subjects = append(config.Subjects, l.Changes())
	}
	_, err = l.JS.UpdateStream(ctx, config)
	if isOverlap(err) {
		return fmt.Errorf("the log would get no events, because another stream still captures %s; "+
			"add that as a source first", l.Changes())
	}
	return err
}
