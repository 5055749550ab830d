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

// Filters returns the subjects that are copied from a source, or nil if they are renamed on the way.
func Filters(source *jetstream.StreamSource) (filters []string) {
	for _, transform := range source.SubjectTransforms {
		if transform.Destination != "" {
			return nil
		}
		filters = append(filters, transform.Source)
	}
	if filters == nil {
		return []string{cmp.Or(source.FilterSubject, ">")}
	}
	return filters
}

// newSource has a start, because with none NATS would take only what is newer than a trimmed log's last message.
func newSource(name string, filters []string, start uint64) *jetstream.StreamSource {
	source := &jetstream.StreamSource{Name: name, OptStartSeq: start}
	if len(filters) == 1 {
		source.FilterSubject = filters[0]
		return source
	}
	for _, filter := range filters {
		source.SubjectTransforms = append(source.SubjectTransforms, jetstream.SubjectTransformConfig{Source: filter})
	}
	return source
}

// addSources gives the log its sources and its further subjects. It captures itself what no source has.
func (l *Log) addSources(ctx context.Context, js jetstream.JetStream, config *jetstream.StreamConfig) error {
	config.Sources = slices.Clone(config.Sources)
	for i := range config.Sources {
		if err := l.widenSource(ctx, &config.Sources[i]); err != nil {
			return err
		}
	}
	wanted := widened([]string{l.changes(">")}, l.config.Subjects)
	for _, name := range l.config.Sources {
		if slices.ContainsFunc(config.Sources, func(s *jetstream.StreamSource) bool { return s.Name == name }) {
			continue
		}
		// NATS would accept any source, and the log would stay empty.
		info, err := stream.Foreign(js, name).Info(ctx)
		if err != nil {
			return fmt.Errorf("source stream %q: %w", name, err)
		} else if why := WhyUnfit(info.Config, wanted); why != "" {
			return fmt.Errorf("%w: source %s %s", ErrSetup, name, why)
		}
		config.Sources = append(config.Sources, newSource(name, heldBy(info.Config, wanted), 1))
	}
	if len(config.Sources) == 0 {
		config.Sources = nil
	}
	config.Subjects = widened(config.Subjects, slices.DeleteFunc(slices.Clone(l.config.Subjects), func(subject string) bool { return isCopied(config.Sources, subject) }))
	return nil
}

func isCopied(sources []*jetstream.StreamSource, subject string) bool {
	return slices.ContainsFunc(sources, func(s *jetstream.StreamSource) bool {
		return slices.ContainsFunc(Filters(s), func(filter string) bool { return includes(filter, subject) })
	})
}

// widenSource adds subjects to a source from where it has got to. NATS would otherwise copy it all again.
func (l *Log) widenSource(ctx context.Context, source **jetstream.StreamSource) error {
	old := *source
	filters := Filters(old)
	if filters == nil || old.External != nil || slices.Equal(filters, widened(filters, l.config.Subjects)) {
		return nil
	}
	info, err := stream.Foreign(l.JS, old.Name).Info(ctx)
	if errors.Is(err, jetstream.ErrStreamNotFound) {
		return nil
	} else if err != nil {
		return err
	}
	wider, start := widened(filters, heldBy(info.Config, l.config.Subjects)), old.OptStartSeq
	if slices.Equal(filters, wider) {
		return nil
	}
	for _, filter := range filters {
		last, err := l.Last(ctx, filter)
		if err != nil {
			return err
		}
		start = max(start, Incarnation{old.Name, info.Created}.SequenceOf(last)+1)
	}
	*source = newSource(old.Name, wider, start)
	return nil
}

// resumeSources skips what a backup already holds, unless the source has been made again since.
func resumeSources(ctx context.Context, js jetstream.JetStream, sources []*jetstream.StreamSource, from Progress) error {
	for _, source := range sources {
		info, err := stream.Foreign(js, source.Name).Info(ctx)
		if err != nil {
			return err
		}
		if copied := from.Sources[source.Name].Sequence; info.Created.UnixNano() < from.Time && info.State.LastSeq >= copied {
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
	config.Sources = slices.DeleteFunc(slices.Clone(config.Sources), func(s *jetstream.StreamSource) bool { return s.Name == name })
	if len(config.Sources) == len(info.Config.Sources) {
		return fmt.Errorf("%s is not a source of %s", text.Quote(name), l.Name)
	} else if len(config.Sources) == 0 && !l.direct {
		config.Subjects = append(config.Subjects, l.changes(">"))
	}
	_, err = l.JS.UpdateStream(ctx, config)
	if refusal, ok := errors.AsType[*jetstream.APIError](err); ok && refusal.ErrorCode == errCodeOverlaps {
		return fmt.Errorf("the log would get no events, because another stream still captures %s; add that as a source first", l.changes(">"))
	}
	return err
}

// HasSource reports whether a stream fed the log when that was opened.
func (l *Log) HasSource(name string) bool {
	return slices.ContainsFunc(l.sources, func(s *jetstream.StreamSource) bool { return s.Name == name })
}

// Changes returns the pattern of the subjects that events are published on.
func (l *Log) Changes() string { return l.changes(">") }
