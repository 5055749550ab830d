package eventlog

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sort"
	"strconv"
	"strings"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/stores/stream"
)

// sourceHeader is how NATS marks a copied message: the stream, its sequence there, and more.
const sourceHeader = "Nats-Stream-Source"

// ErrNotInLog means that a message is not in the log, and never will be.
var ErrNotInLog = errors.New("the log does not get that message")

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

// heldBy returns those of some subjects on which a stream can have messages.
func heldBy(config jetstream.StreamConfig, subjects []string) []string {
	return slices.DeleteFunc(slices.Clone(subjects), func(subject string) bool {
		return !isFedOtherwise(config) && !slices.ContainsFunc(config.Subjects, func(s string) bool { return overlaps(s, subject) })
	})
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

// Unfit says why a stream cannot be a source of the messages on some subjects, or is empty.
func WhyUnfit(config jetstream.StreamConfig, subjects []string) string {
	switch {
	case config.Retention == jetstream.WorkQueuePolicy:
		return "is a work queue, so each message goes either to the log or to its own consumer; use a stream with limits retention"
	case len(heldBy(config, subjects)) == 0:
		return fmt.Sprintf("captures %s, and so nothing on %s; check --source, --subject-prefix and --log-subject", text.Quote(strings.Join(config.Subjects, " ")), strings.Join(subjects, " "))
	}
	return ""
}

// Covers reports whether a stream may hold every message on some subjects.
func Covers(config jetstream.StreamConfig, subjects string) bool {
	return isFedOtherwise(config) || slices.ContainsFunc(config.Subjects, func(s string) bool { return includes(s, subjects) })
}

// HoldsOnly reports whether a stream can hold no message but on some subjects.
func HoldsOnly(config jetstream.StreamConfig, subjects []string) bool {
	return !isFedOtherwise(config) && !slices.ContainsFunc(config.Subjects, func(s string) bool {
		return !slices.ContainsFunc(subjects, func(subject string) bool { return includes(subject, s) })
	})
}

// isFedOtherwise reports whether a stream's subjects do not tell what it holds.
func isFedOtherwise(config jetstream.StreamConfig) bool {
	return config.Mirror != nil || len(config.Sources) > 0 || config.SubjectTransform != nil
}

// Origin is one life of a source. A stream that is made again counts from 1 again.
type Incarnation struct {
	Name    string
	Created time.Time
}

// Of returns the sequence in the source of which a message of the log is a copy, or 0.
func (o Incarnation) SequenceOf(message stream.Message) uint64 {
	if name, sequence := sourceOf(message); name == o.Name && !message.Time.Before(o.Created) {
		return sequence
	}
	return 0
}

// Locate returns the log's sequence for a message that a stream has acknowledged,
// or 0 if it has yet to arrive from that source.
func (l *Log) Locate(ctx context.Context, name string, sequence uint64, subject string) (uint64, error) {
	if name == l.Name {
		return sequence, nil
	}
	i := slices.IndexFunc(l.sources, func(s *jetstream.StreamSource) bool { return s.Name == name })
	if i < 0 || Filters(l.sources[i]) != nil && !isCopied(l.sources[i:i+1], subject) {
		return 0, fmt.Errorf("%w: stream %s and subject %s are not a source of %s", ErrNotInLog, text.Quote(name), text.Quote(subject), l.Name)
	}
	origin := Incarnation{Name: name}
	if l.sources[i].External == nil {
		info, err := stream.Foreign(l.JS, name).Info(ctx)
		if err != nil {
			return 0, err
		}
		origin.Created = info.Created
	}
	return l.FindCopy(ctx, origin, sequence, subject)
}

// Copy is Locate for one life of a source.
func (l *Log) FindCopy(ctx context.Context, origin Incarnation, sequence uint64, subject string) (uint64, error) {
	found, err := l.Last(ctx, subject)
	if err != nil || origin.SequenceOf(found) < sequence {
		return 0, err
	}
	// One stream captures a subject, so its sequences rise along the log's messages on it.
	if origin.SequenceOf(found) > sequence {
		sort.Search(int(found.Sequence), func(i int) bool {
			var next stream.Message
			if err == nil {
				next, err = l.Next(ctx, uint64(i)+1, subject)
			}
			if origin.SequenceOf(next) >= sequence {
				found = next
			}
			return origin.SequenceOf(next) >= sequence
		})
	}
	if err == nil && origin.SequenceOf(found) != sequence {
		err = fmt.Errorf("%w: it has later ones from %s, but not %d", ErrNotInLog, origin.Name, sequence)
	}
	return found.Sequence, err
}

func sourceOf(message stream.Message) (name string, sequence uint64) {
	if fields := strings.Fields(message.Header.Get(sourceHeader)); len(fields) > 1 {
		name, _, _ = strings.Cut(fields[0], ":")
		sequence, _ = strconv.ParseUint(fields[1], 10, 64)
	}
	return name, sequence
}
