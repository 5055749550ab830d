package stream

import (
	"context"
	"errors"

	"github.com/nats-io/nats.go/jetstream"
)

// Scan passes on the messages from one sequence to another, or to the end of the
// stream if that comes first. It starts again where it was if NATS stumbles.
func (s *Stream) Scan(ctx context.Context, from, to uint64, each func(Message) error, subjects ...string) error {
	const tries = 3
	for failures := 0; from <= to && !s.Absent; {
		var stop error
		err := s.scanOnce(ctx, from, subjects, func(message Message) bool {
			if message.Sequence <= to {
				stop = each(message)
			}
			from, failures = message.Sequence+1, 0
			return stop == nil && from <= to
		})
		if failures++; err == nil || failures == tries || ctx.Err() != nil {
			return errors.Join(stop, err)
		}
	}
	return nil
}

func (s *Stream) scanOnce(ctx context.Context, from uint64, subjects []string, more func(Message) bool) error {
	r, err := s.Read(ctx, from, subjects...)
	if err != nil {
		return err
	}
	defer r.Close()
	defer context.AfterFunc(ctx, r.messages.Stop)()
	for r.pending > 0 {
		// The wait ends if what was pending has been purged meanwhile.
		message, err := r.next(jetstream.NextMaxWait(Timeout))
		if err != nil {
			return errors.Join(ctx.Err(), err)
		}
		if !more(message) {
			break
		}
	}
	return nil
}
