// Package stream is the JetStream plumbing under the log, the ledger and the
// dead letters: versioned streams, in-order readers and compare-and-swap buckets.
package stream

import (
	"context"
	"fmt"
	"time"

	"github.com/nats-io/nats.go/jetstream"
)

const (
	formatKey = "relsync.format"
	idKey     = "relsync.id"
	// format is the version of every stream's layout.
	format = 1
	// Timeout bounds each request to JetStream.
	Timeout = 5 * time.Second
)

// Stream is a JetStream stream. It is safe for concurrent use.
type Stream struct {
	JS   jetstream.JetStream
	Name string
	// Absent says that it does not exist and was not created. It then reads as empty.
	Absent bool
	// handle never refreshes its info, because that would race with its readers.
	handle jetstream.Stream
}

// apiPrefix starts the subjects of JetStream's API.
func apiPrefix(js jetstream.JetStream) string {
	if domain := js.Options().Domain; domain != "" {
		return "$JS." + domain + ".API."
	}
	return jetstream.DefaultAPIPrefix
}

// Foreign returns a stream of someone else's, for reading its info and its messages.
func Foreign(js jetstream.JetStream, name string) *Stream { return &Stream{JS: js, Name: name} }

// Purge removes the messages before a sequence, or all of them for 0. A subject, if given, narrows that.
func (s *Stream) Purge(ctx context.Context, before uint64, subject string) error {
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	return s.wrap(s.handle.Purge(ctx, jetstream.WithPurgeSequence(before), jetstream.WithPurgeSubject(subject)))
}

func (s *Stream) wrap(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("NATS stream %s: %w", s.Name, err)
}
