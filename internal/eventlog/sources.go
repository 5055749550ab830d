package eventlog

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sort"
	"strconv"
	"strings"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/relsync/relsync/internal/stream"
	"github.com/relsync/relsync/internal/text"
)

// sourceHeader is how NATS marks a copied message: the stream, its sequence there, and more.
const sourceHeader = "Nats-Stream-Source"

// ErrNotInLog means that a message is not in the log, and never will be.
var ErrNotInLog = errors.New("the log does not get that message")

// Locate returns the log's sequence for a message that a stream has acknowledged,
// or 0 if it has yet to arrive from that source.
func (l *Log) Locate(ctx context.Context, name string, sequence uint64, subject string) (uint64, error) {
	if name == l.Name {
		return sequence, nil
	}
	if !slices.ContainsFunc(l.sources, func(s *jetstream.StreamSource) bool { return s.Name == name }) || !strings.HasPrefix(subject, l.changes("")) {
		return 0, fmt.Errorf("%w: stream %s and subject %s are not a source of %s", ErrNotInLog, text.Quote(name), text.Quote(subject), l.Name)
	}
	found, err := l.Last(ctx, subject)
	if err != nil || sourceSequence(found) < sequence {
		return 0, err
	}
	// One stream captures a subject, so its sequences rise along the log's messages on it.
	if sourceSequence(found) > sequence {
		sort.Search(int(found.Sequence), func(i int) bool {
			var next stream.Message
			if err == nil {
				next, err = l.Next(ctx, uint64(i)+1, subject)
			}
			if sourceSequence(next) >= sequence {
				found = next
			}
			return sourceSequence(next) >= sequence
		})
	}
	if err == nil && sourceSequence(found) != sequence {
		err = fmt.Errorf("%w: it has later ones from %s, but not %d", ErrNotInLog, name, sequence)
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

func sourceSequence(message stream.Message) uint64 {
	_, sequence := sourceOf(message)
	return sequence
}
