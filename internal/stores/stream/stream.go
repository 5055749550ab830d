package stream

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go/jetstream"
)

// Timeout bounds each request to JetStream.
const Timeout = 5 * time.Second

// Stream is a JetStream stream. It is safe for concurrent use.
type Stream struct {
	JS   jetstream.JetStream
	Name string
	// Absent says that the stream was missing when it was opened, and was not created.
	// It then reads as empty.
	Absent bool
	// handle is only for purges. Asking it for the stream's info would change it,
	// and so race with the other goroutines that use it.
	handle jetstream.Stream
	// hasLargeMessages says that a message can be as large as NATS allows. See remote.go.
	hasLargeMessages bool
	// placement is where the stream was when it was last seen, or nil.
	placement atomic.Pointer[jetstream.ClusterInfo]
}

// Foreign returns a stream that relsync need not have created, for reading its info and its
// messages. It does not check that the stream exists.
func Foreign(js jetstream.JetStream, name string) *Stream {
	return &Stream{JS: js, Name: name, hasLargeMessages: true}
}

// Small returns the same stream, for reading messages that are known to take at most two thirds of
// max_payload. Through a leaf node that is faster, and needs no permission to make a consumer.
func (s *Stream) Small() *Stream { return &Stream{JS: s.JS, Name: s.Name, Absent: s.Absent} }

// Purge removes the messages before a sequence, or all of them for 0.
// If a subject is given, it removes only messages on that subject.
func (s *Stream) Purge(ctx context.Context, before uint64, subject string) error {
	// Nothing is before the first sequence, but NATS before 2.12.10 and 2.14.2 would remove everything.
	if before == 1 {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	err := s.handle.Purge(ctx, jetstream.WithPurgeSequence(before), jetstream.WithPurgeSubject(subject))
	return s.wrap(err)
}

// wrap adds the stream's name to an error, and leaves nil as it is.
func (s *Stream) wrap(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("NATS stream %s: %w", s.Name, err)
}

// HasErrorCode reports whether JetStream refused a request with this code.
func HasErrorCode(err error, code jetstream.ErrorCode) bool {
	refusal, ok := errors.AsType[*jetstream.APIError](err)
	return ok && refusal.ErrorCode == code
}

// apiPrefix starts the subjects of JetStream's API.
func apiPrefix(js jetstream.JetStream) string {
	domain := js.Options().Domain
	if domain != "" {
		return "$JS." + domain + ".API."
	}
	return jetstream.DefaultAPIPrefix
}
