package stream

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// window is how many messages are in flight at once.
const window = 1024

// Append stores messages in order, without waiting between them, and returns
// their sequences. After an error, some of them may have been stored.
func (s *Stream) Append(ctx context.Context, messages ...*nats.Msg) ([]uint64, error) {
	sequences := make([]uint64, 0, len(messages))
	futures := make([]jetstream.PubAckFuture, 0, min(len(messages), window))
	// A retry could overtake the messages after it.
	options := []jetstream.PublishOpt{jetstream.WithRetryAttempts(0), jetstream.WithStallWait(Timeout)}
	for part := range slices.Chunk(messages, window) {
		futures = futures[:0]
		for _, message := range part {
			future, err := s.JS.PublishMsgAsync(message, options...)
			if err != nil {
				return sequences, s.wrap(fmt.Errorf("%w: %w", ErrNotSent, err))
			}
			futures = append(futures, future)
		}
		deadline := time.After(2 * Timeout)
		for _, future := range futures {
			select {
			case ack := <-future.Ok():
				if ack.Stream != s.Name {
					return sequences, s.wrap(errors.New("stream " + ack.Stream + " captures " + future.Msg().Subject))
				}
				sequences = append(sequences, ack.Sequence)
			case err := <-future.Err():
				return sequences, s.wrap(markUnsent(err))
			case <-deadline:
				return sequences, s.wrap(nats.ErrTimeout)
			case <-ctx.Done():
				return sequences, s.wrap(ctx.Err())
			}
		}
	}
	return sequences, nil
}

// ErrNotSent marks an error after which the message is certainly not stored.
var ErrNotSent = errors.New("not stored")

func markUnsent(err error) error {
	if _, refused := errors.AsType[*jetstream.APIError](err); refused || errors.Is(err, jetstream.ErrNoStreamResponse) {
		return fmt.Errorf("%w: %w", ErrNotSent, err)
	}
	return err
}
