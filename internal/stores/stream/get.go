package stream

import (
	"context"
	"encoding/json"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// Message is a stored message. The zero value means none.
type Message struct {
	Sequence uint64
	Time     time.Time
	Subject  string
	Header   nats.Header
	Data     []byte
}

// At returns the message with this sequence, or none.
func (s *Stream) At(ctx context.Context, sequence uint64) (Message, error) {
	return s.get(ctx, getRequest{Sequence: sequence})
}

// Last returns the newest message on a subject, or none.
func (s *Stream) Last(ctx context.Context, subject string) (Message, error) {
	return s.get(ctx, getRequest{LastFor: subject})
}

// Next returns the first message on a subject from a sequence on, or none.
func (s *Stream) Next(ctx context.Context, from uint64, subject string) (Message, error) {
	return s.get(ctx, getRequest{Sequence: from, NextFor: subject})
}

type getRequest struct {
	NextFor  string `json:"next_by_subj,omitempty"`
	Sequence uint64 `json:"seq,omitempty"`
	LastFor  string `json:"last_by_subj,omitempty"`
	// mayBeLarge is for a request that can find a large message where most requests find small ones.
	mayBeLarge bool
}

type getResponse struct {
	Error   *jetstream.APIError
	Message struct {
		Subject string
		Seq     uint64
		Hdrs    []byte
		Data    []byte
		Time    time.Time
	}
}

func (s *Stream) get(ctx context.Context, request getRequest) (Message, error) {
	if s.Absent {
		return Message{}, nil
	}
	ctx, cancel := context.WithTimeout(ctx, Timeout)
	defer cancel()
	if (s.hasLargeMessages || request.mayBeLarge) && !s.isLocal() {
		return s.getRemote(ctx, request)
	}
	return s.getFromLeader(ctx, request)
}

// getFromLeader does not use the client library, which would ask any replica
// where direct gets are allowed. A replica can be stale.
func (s *Stream) getFromLeader(ctx context.Context, request getRequest) (Message, error) {
	body, _ := json.Marshal(request)
	reply, err := s.JS.Conn().RequestWithContext(ctx, apiPrefix(s.JS)+"STREAM.MSG.GET."+s.Name, body)
	if err != nil {
		return Message{}, s.wrap(err)
	}

	var response getResponse
	if err := json.Unmarshal(reply.Data, &response); err != nil {
		return Message{}, s.wrap(err)
	}
	refusal := response.Error
	if refusal != nil {
		if refusal.ErrorCode == jetstream.JSErrCodeMessageNotFound {
			return Message{}, nil
		}
		return Message{}, s.wrap(refusal)
	}
	stored := response.Message
	message := Message{Sequence: stored.Seq, Time: stored.Time, Subject: stored.Subject, Data: stored.Data}
	if len(stored.Hdrs) > 0 {
		// Damaged headers are left out, so that the message is the same as a Reader delivers it.
		message.Header, _ = nats.DecodeHeadersMsg(stored.Hdrs)
	}
	return message, nil
}
