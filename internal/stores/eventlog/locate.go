package eventlog

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/stores/stream"
)

// sourceHeader is how NATS marks a copy. Its value starts as in "ORDERS 17" or "ORDERS:x7Kq 17":
// the source's name, with a suffix if it is in another account, and the sequence of the original.
const sourceHeader = "Nats-Stream-Source"

// ErrNotInLog means that a message is not in the log, and never will be.
var ErrNotInLog = errors.New("the log does not get that message")

// sourceOf returns where a message of the log was copied from. The sequence is 0 if it is no copy.
func sourceOf(message stream.Message) (name string, sequence uint64) {
	fields := strings.Fields(message.Header.Get(sourceHeader))
	if len(fields) < 2 {
		return "", 0
	}
	name, _, _ = strings.Cut(fields[0], ":")
	sequence, _ = strconv.ParseUint(fields[1], 10, 64)
	return name, sequence
}

// Incarnation is a source from its creation on. A stream that is deleted and created again counts
// from 1 again, so the log can have two different copies that both claim to be its message 17.
// Their times tell them apart. With no Created, it stands for every stream that had the name.
type Incarnation struct {
	Name    string
	Created time.Time
}

// SequenceOf returns the sequence that a message of the log had in this
// incarnation of the source, or 0 if the message was not copied from it.
func (i Incarnation) SequenceOf(message stream.Message) uint64 {
	name, sequence := sourceOf(message)
	if name != i.Name || message.Time.Before(i.Created) {
		return 0
	}
	return sequence
}

// Locate returns the log's sequence for a message that a publisher has had acknowledged by a stream,
// which is the log itself or a source. It returns 0 if the message has yet to be copied.
func (l *Log) Locate(ctx context.Context, name string, sequence uint64, subject string) (uint64, error) {
	if name == l.Name {
		return sequence, nil
	}
	source := findSource(l.sources, name)
	if source == nil || !mayCopy(source, subject) {
		return 0, fmt.Errorf("%w: stream %s and subject %s are not a source of %s",
			ErrNotInLog, text.Quote(name), text.Quote(subject), l.Name)
	}
	incarnation := Incarnation{Name: name}
	// A stream in another account cannot be asked when it was created.
	if source.External == nil {
		info, err := stream.Foreign(l.JS, name).Info(ctx)
		if err != nil {
			return 0, err
		}
		incarnation.Created = info.Created
	}
	return l.FindCopy(ctx, incarnation, sequence, subject)
}

// mayCopy reports false only if a source's filters are known to leave a subject out.
func mayCopy(source *jetstream.StreamSource, subject string) bool {
	filters := Filters(source)
	return filters == nil || anyIncludes(filters, subject)
}

// FindCopy returns the log's sequence for a source's message, or 0 if it has yet to be copied.
// If the log has later messages from the source but not this one, the error is ErrNotInLog.
func (l *Log) FindCopy(ctx context.Context, source Incarnation, sequence uint64, subject string) (uint64, error) {
	// found is the earliest copy seen so far of this message or of a later one.
	found, err := l.Last(ctx, subject)
	if err != nil {
		return 0, err
	}
	if source.SequenceOf(found) < sequence {
		return 0, nil
	}
	if source.SequenceOf(found) > sequence {
		// Only one stream captures a subject, and NATS copies in order. So along the log's
		// messages on the subject, the source's sequences rise, and a binary search works.
		_, err := stream.Search(1, found.Sequence, func(from uint64) (bool, error) {
			next, err := l.Next(ctx, from, subject)
			if err != nil || source.SequenceOf(next) < sequence {
				return false, err
			}
			found = next
			return true, nil
		})
		if err != nil {
			return 0, err
		}
	}
	if source.SequenceOf(found) != sequence {
		return 0, fmt.Errorf("%w: it has later ones from %s, but not %d", ErrNotInLog, source.Name, sequence)
	}
	return found.Sequence, nil
}
