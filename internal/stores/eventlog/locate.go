package eventlog

import (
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
