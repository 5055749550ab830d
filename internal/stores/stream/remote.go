package stream

import (
	"context"
	"errors"
	"strconv"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// A stream is remote if it is not in the connected server's own cluster, so that a leaf node may lie
// between. Such a link closes, for all its clients, at any message above max_payload. JetStream's
// API can answer with one: it sends a stored message in base64, which is a third larger. A consumer
// delivers the message as it is, so this file reads remote streams through consumers.

// isLocal reports whether the stream was in the connected server's cluster when it was last seen.
func (s *Stream) isLocal() bool {
	placement := s.placement.Load()
	if placement == nil {
		return false
	}
	conn := s.JS.Conn()
	sameCluster := placement.Name != "" && placement.Name == conn.ConnectedClusterName()
	sameServer := placement.Leader != "" && placement.Leader == conn.ConnectedServerName()
	return sameCluster || sameServer
}

// getRemote is get for a stream that may be remote. It can fail with ErrDenied.
//
// NATS puts a consumer on any replica, and that may be behind. So an answer counts only if it is
// the leader's, or if later messages could not change it. Otherwise another consumer is tried.
func (s *Stream) getRemote(ctx context.Context, request getRequest) (Message, error) {
	patience := time.Second
	for {
		info, err := s.Info(ctx)
		if err != nil {
			return Message{}, err
		}
		if s.isLocal() {
			return s.getFromLeader(ctx, request)
		}
		if request.isOutside(info.State) {
			return Message{}, nil
		}
		first, server, err := s.fetchFirst(ctx, request.consumerConfig(), patience)
		// In a cluster, a request to a new consumer is lost if it arrives before word of the consumer.
		if isUnanswered(err) && ctx.Err() == nil {
			patience = min(2*patience, Timeout)
			continue
		}
		if err != nil {
			return Message{}, s.wrap(err)
		}
		isFromLeader := info.Config.Replicas <= 1 || (info.Cluster != nil && server == info.Cluster.Leader)
		if isFromLeader || request.isSettledBy(first, info.State) {
			return request.answerFrom(first), nil
		}
	}
}

func isUnanswered(err error) bool {
	return errors.Is(err, context.DeadlineExceeded) || errors.Is(err, nats.ErrTimeout) || errors.Is(err, nats.ErrNoResponders)
}

func (r getRequest) isBySequence() bool { return r.LastFor == "" && r.NextFor == "" }

// isOutside reports whether the stream's state alone shows that it has no such message.
func (r getRequest) isOutside(state jetstream.StreamState) bool {
	return state.Msgs == 0 || r.Sequence > state.LastSeq || (r.isBySequence() && r.Sequence < state.FirstSeq)
}

// isSettledBy reports whether a replica that delivers this message first agrees with the leader,
// however far it is behind.
func (r getRequest) isSettledBy(first Message, leader jetstream.StreamState) bool {
	if r.LastFor != "" {
		return first.Sequence >= leader.LastSeq
	}
	return first.Sequence != 0
}

// answerFrom allows for a consumer's passing over a message that is gone.
func (r getRequest) answerFrom(first Message) Message {
	if r.isBySequence() && first.Sequence != r.Sequence {
		return Message{}
	}
	return first
}

func (r getRequest) consumerConfig() jetstream.ConsumerConfig {
	config := consumerFrom(r.Sequence)
	config.InactiveThreshold = 2 * Timeout
	switch {
	case r.NextFor != "":
		config.FilterSubjects = []string{r.NextFor}
	case r.LastFor != "":
		config.FilterSubjects = []string{r.LastFor}
		config.DeliverPolicy = jetstream.DeliverLastPolicy
		config.OptStartSeq = 0
	}
	return config
}

// fetchFirst returns a new consumer's first message, or none, and the name of the server that it was on.
func (s *Stream) fetchFirst(
	ctx context.Context, config jetstream.ConsumerConfig, timeout time.Duration,
) (Message, string, error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	var consumer jetstream.Consumer
	err := tryRequest(ctx, s.JS, "CONSUMER.CREATE."+s.Name+".", func(ctx context.Context) (err error) {
		consumer, err = s.JS.CreateConsumer(ctx, s.Name, config)
		return err
	})
	if err != nil {
		return Message{}, "", err
	}
	defer s.deleteConsumer(consumer)
	info := consumer.CachedInfo()
	var server string
	if info.Cluster != nil {
		server = info.Cluster.Leader
	}
	if info.NumPending == 0 {
		return Message{}, server, nil
	}
	delivered, err := consumer.Next(jetstream.FetchContext(ctx))
	if err != nil {
		return Message{}, "", err
	}
	metadata, err := delivered.Metadata()
	if err != nil {
		return Message{}, "", err
	}
	return messageOf(delivered, metadata), server, nil
}

// canListDeleted reports whether NATS's list of the stream's deleted sequences can reach us.
func (s *Stream) canListDeleted(state jetstream.StreamState) bool {
	bytesPerSequence := len(strconv.FormatUint(state.LastSeq, 10)) + len(",")
	// The other half is for the rest of the reply, and for what is deleted meanwhile.
	return s.isLocal() || int64(state.NumDeleted*bytesPerSequence) < s.JS.Conn().MaxPayload()/2
}

// scanForDeleted finds the same list by reading the whole stream.
func (s *Stream) scanForDeleted(ctx context.Context, state jetstream.StreamState) ([]uint64, error) {
	var deleted []uint64
	next := state.FirstSeq
	skipTo := func(sequence uint64) {
		for ; next < sequence; next++ {
			deleted = append(deleted, next)
		}
		next = sequence + 1
	}
	err := s.Scan(ctx, state.FirstSeq, state.LastSeq, func(message Message) error {
		skipTo(message.Sequence)
		return nil
	})
	if err != nil {
		return nil, err
	}
	skipTo(state.LastSeq + 1)
	// The leader's count shows whether the end was missing only because the replica lacks it.
	after, err := s.Info(ctx)
	if err != nil {
		return nil, err
	}
	goneFromStart := after.State.FirstSeq - state.FirstSeq
	if uint64(len(deleted)) > uint64(after.State.NumDeleted)+goneFromStart {
		return nil, s.wrap(errBehind)
	}
	return deleted, nil
}
