package stream

import (
	"context"
	"errors"

	"github.com/nats-io/nats.go/jetstream"
)

// scanTries is how many readers in a row may fail without progress before a scan gives up.
const scanTries = 3

// Scan passes on the messages from one sequence to another, both included, or to the end of the
// stream if that comes first. If subjects are given, it passes on only the messages on them.
// When a reader fails, a new one goes on from the same place. An error from each ends the scan.
func (s *Stream) Scan(ctx context.Context, from, to uint64, each func(Message) error, subjects ...string) error {
	if s.Absent {
		return nil
	}
	failures := 0
	var eachErr error
	visit := func(message Message) (wantsMore bool) {
		if message.Sequence <= to {
			eachErr = each(message)
		}
		from = message.Sequence + 1
		failures = 0
		return eachErr == nil && from <= to
	}
	for from <= to {
		readErr := s.scanOnce(ctx, from, subjects, visit)
		if readErr == nil {
			return eachErr
		}
		failures++
		if failures == scanTries || ctx.Err() != nil {
			return readErr
		}
	}
	return nil
}

// scanOnce uses one reader, until the stream ends or visit wants no more.
func (s *Stream) scanOnce(ctx context.Context, from uint64, subjects []string, visit func(Message) bool) error {
	r, err := s.Read(ctx, from, subjects...)
	if err != nil {
		return err
	}
	defer r.Close()
	// A wait takes a context or a time limit, but not both. Stopping the reader ends it too.
	unwatch := context.AfterFunc(ctx, r.messages.Stop)
	defer unwatch()

	for r.pending > 0 {
		// The wait needs a limit, because what was pending may have been purged since.
		message, err := r.next(jetstream.NextMaxWait(Timeout))
		if err != nil {
			return errors.Join(ctx.Err(), err)
		}
		if !visit(message) {
			break
		}
	}
	return nil
}
