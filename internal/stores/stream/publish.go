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

// maxInFlight is how many messages are sent before their acknowledgements are awaited.
const maxInFlight = 1024

// ErrNotSent marks an error after which the message is certainly not stored.
// After any other, such as a timeout, it may be.
var ErrNotSent = errors.New("not stored")

// Append stores messages in order, without waiting between them, and returns their sequences.
// With an error it returns those that were acknowledged before. Later ones may be stored too.
func (s *Stream) Append(ctx context.Context, messages ...*nats.Msg) ([]uint64, error) {
	sequences := make([]uint64, 0, len(messages))
	futures := make([]jetstream.PubAckFuture, 0, min(len(messages), maxInFlight))
	// The library must not retry a message, because it would then be stored after later ones.
	options := []jetstream.PublishOpt{jetstream.WithRetryAttempts(0), jetstream.WithStallWait(Timeout)}
	for part := range slices.Chunk(messages, maxInFlight) {
		futures = futures[:0]
		for _, message := range part {
			future, err := s.JS.PublishMsgAsync(message, options...)
			if err != nil {
				return sequences, s.wrap(notSent(err))
			}
			futures = append(futures, future)
		}
		deadline := time.After(2 * Timeout)
		for _, future := range futures {
			sequence, err := s.awaitAck(ctx, future, deadline)
			if err != nil {
				return sequences, s.wrap(err)
			}
			sequences = append(sequences, sequence)
		}
	}
	return sequences, nil
}

// awaitAck returns the sequence at which this stream stored a message.
func (s *Stream) awaitAck(
	ctx context.Context, future jetstream.PubAckFuture, deadline <-chan time.Time,
) (uint64, error) {
	select {
	case ack := <-future.Ok():
		if ack.Stream != s.Name {
			return 0, errors.New("stream " + ack.Stream + " captures " + future.Msg().Subject)
		}
		return ack.Sequence, nil
	case err := <-future.Err():
		_, refused := errors.AsType[*jetstream.APIError](err)
		if refused || errors.Is(err, jetstream.ErrNoStreamResponse) {
			return 0, notSent(err)
		}
		return 0, err
	case <-deadline:
		return 0, nats.ErrTimeout
	case <-ctx.Done():
		return 0, ctx.Err()
	}
}

func notSent(cause error) error { return fmt.Errorf("%w: %w", ErrNotSent, cause) }

// IsConflict reports whether a message was refused because it expected to follow
// a certain message on its subject, and another had come first.
func IsConflict(err error) bool {
	// A stream with replicas can give this code for the same refusal.
	const errCodeInCluster = 10164
	refusal, ok := errors.AsType[*jetstream.APIError](err)
	if !ok {
		return false
	}
	return refusal.ErrorCode == jetstream.JSErrCodeStreamWrongLastSequence || refusal.ErrorCode == errCodeInCluster
}
