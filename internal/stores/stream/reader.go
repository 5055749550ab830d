package stream

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/nats-io/nats.go/jetstream"
)

const (
	// readAhead bounds a reader's memory, whatever the size of the messages.
	readAhead = 8 << 20
	maxPull   = 4096
)

// Reader delivers a stream's messages in order, with no acknowledgements.
// Where the client library's ordered consumer would quietly start again, a
// Reader fails, so that its owner can first check that it is still the same stream.
type Reader struct {
	stream    *Stream
	consumer  jetstream.Consumer
	messages  jetstream.MessagesContext
	delivered uint64
	pending   uint64
}

// Read starts a reader at a sequence, for some subjects or for all.
func (s *Stream) Read(ctx context.Context, from uint64, subjects ...string) (*Reader, error) {
	ctx, cancel := context.WithTimeout(ctx, Timeout)
	defer cancel()
	consumer, err := s.JS.CreateConsumer(ctx, s.Name, jetstream.ConsumerConfig{
		DeliverPolicy: jetstream.DeliverByStartSequencePolicy, OptStartSeq: max(from, 1), FilterSubjects: subjects,
		AckPolicy: jetstream.AckNonePolicy, MemoryStorage: true, Replicas: 1, InactiveThreshold: 2 * time.Minute,
	})
	if err != nil {
		return nil, s.wrap(err)
	}
	r := &Reader{stream: s, consumer: consumer, pending: consumer.CachedInfo().NumPending}
	bytes := max(readAhead, 3*int(s.JS.Conn().MaxPayload()))
	// A server's limit on a pull shows in the consumer that it makes.
	messages := min(maxPull, cmp.Or(consumer.CachedInfo().Config.MaxRequestBatch, maxPull))
	r.messages, err = consumer.Messages(jetstream.PullMaxMessagesWithBytesLimit(messages, bytes),
		jetstream.PullExpiry(10*time.Second), jetstream.PullHeartbeat(1500*time.Millisecond))
	return r, s.wrap(err)
}

// Next waits for the next message.
func (r *Reader) Next(ctx context.Context) (Message, error) {
	return r.next(jetstream.NextContext(ctx))
}

func (r *Reader) next(options ...jetstream.NextOpt) (Message, error) {
	message, err := r.messages.Next(options...)
	if err != nil {
		return Message{}, r.stream.wrap(err)
	}
	metadata, err := message.Metadata()
	if err != nil {
		return Message{}, r.stream.wrap(err)
	}
	if r.delivered++; metadata.Sequence.Consumer != r.delivered {
		return Message{}, r.stream.wrap(errors.New("a delivery was lost"))
	}
	r.pending = metadata.NumPending
	return Message{metadata.Sequence.Stream, metadata.Timestamp, message.Subject(), message.Headers(), message.Data()}, nil
}

// Pending returns how many messages were behind the last one when NATS sent that.
func (r *Reader) Pending() uint64 { return r.pending }

// Close ends the reader. If NATS is away, the server drops the consumer later.
func (r *Reader) Close() {
	r.messages.Stop()
	ctx, cancel := context.WithTimeout(context.Background(), 250*time.Millisecond)
	defer cancel()
	_ = r.stream.JS.DeleteConsumer(ctx, r.stream.Name, r.consumer.CachedInfo().Name)
}
