package stream

import (
	"context"
	"errors"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// maxPull is the most messages that a Reader asks for at once.
const maxPull = 4096

// readAhead returns how many bytes to ask NATS for at once. That bounds the memory that
// a read takes, and leaves room for a few of the largest messages that the server allows.
func readAhead(conn *nats.Conn) int64 {
	const usual = 8 << 20
	return max(usual, 3*conn.MaxPayload())
}

// Reader delivers a stream's messages in order, with no acknowledgements.
//
// The client library's ordered consumer quietly starts again after trouble. A Reader
// fails instead, so that its owner can first check that the stream is still the same one.
type Reader struct {
	stream   *Stream
	consumer jetstream.Consumer
	messages jetstream.MessagesContext
	// delivered counts the messages so far. NATS numbers its deliveries too, so a lost one shows.
	delivered uint64
	pending   uint64
}

// consumerFrom describes a consumer that starts at a sequence, and that NATS keeps nothing of.
func consumerFrom(sequence uint64) jetstream.ConsumerConfig {
	return jetstream.ConsumerConfig{
		DeliverPolicy:     jetstream.DeliverByStartSequencePolicy,
		OptStartSeq:       max(sequence, 1),
		AckPolicy:         jetstream.AckNonePolicy,
		MemoryStorage:     true,
		Replicas:          1,
		InactiveThreshold: 2 * time.Minute,
	}
}

// Read starts a reader at a sequence, for some subjects or for all. The caller must close it.
func (s *Stream) Read(ctx context.Context, from uint64, subjects ...string) (*Reader, error) {
	ctx, cancel := context.WithTimeout(ctx, Timeout)
	defer cancel()
	config := consumerFrom(from)
	config.FilterSubjects = subjects
	consumer, err := s.JS.CreateConsumer(ctx, s.Name, config)
	if err != nil {
		return nil, s.wrap(err)
	}
	info := consumer.CachedInfo()

	// If the server limits the size of a pull, it puts its limit in the consumer's config.
	pullSize := maxPull
	limit := info.Config.MaxRequestBatch
	if limit != 0 {
		pullSize = min(pullSize, limit)
	}
	messages, err := consumer.Messages(
		jetstream.PullMaxMessagesWithBytesLimit(pullSize, int(readAhead(s.JS.Conn()))),
		jetstream.PullExpiry(10*time.Second),
		jetstream.PullHeartbeat(1500*time.Millisecond),
	)
	if err != nil {
		return nil, s.wrap(err)
	}
	return &Reader{stream: s, consumer: consumer, messages: messages, pending: info.NumPending}, nil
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
	r.delivered++
	if metadata.Sequence.Consumer != r.delivered {
		return Message{}, r.stream.wrap(errors.New("a delivery was lost"))
	}
	r.pending = metadata.NumPending
	return messageOf(message, metadata), nil
}

func messageOf(message jetstream.Msg, metadata *jetstream.MsgMetadata) Message {
	return Message{
		Sequence: metadata.Sequence.Stream,
		Time:     metadata.Timestamp,
		Subject:  message.Subject(),
		Header:   message.Headers(),
		Data:     message.Data(),
	}
}

// Pending returns how many more messages the stream had for the reader when NATS sent the last one.
func (r *Reader) Pending() uint64 { return r.pending }

// Close ends the reader.
func (r *Reader) Close() {
	r.messages.Stop()
	r.stream.deleteConsumer(r.consumer)
}

// deleteConsumer hardly waits. If NATS cannot be reached, it drops the idle consumer later by itself.
func (s *Stream) deleteConsumer(consumer jetstream.Consumer) {
	ctx, cancel := context.WithTimeout(context.Background(), 250*time.Millisecond)
	defer cancel()
	_ = s.JS.DeleteConsumer(ctx, s.Name, consumer.CachedInfo().Name)
}
