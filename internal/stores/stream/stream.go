// Package stream is the JetStream plumbing under the log, the ledger and the
// dead letters: versioned streams, in-order readers and compare-and-swap buckets.
package stream

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/relsync/relsync/internal/core/names"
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

// Opening says what to do about a stream that is missing.
type OpenOptions struct {
	// ReadOnly creates nothing.
	ReadOnly bool
	Replicas int
	// MaxBytes, if positive, limits a stream that is created, and raises a lower limit of one that exists.
	MaxBytes int64
}

// ErrNeedsSize means that the account takes no stream without a size.
var ErrNeedsSize = errors.New("this NATS account requires stream sizes; set log.maxBytes")

// apiPrefix starts the subjects of JetStream's API.
func apiPrefix(js jetstream.JetStream) string {
	if domain := js.Options().Domain; domain != "" {
		return "$JS." + domain + ".API."
	}
	return jetstream.DefaultAPIPrefix
}

// Foreign returns a stream of someone else's, for reading its info and its messages.
func Foreign(js jetstream.JetStream, name string) *Stream { return &Stream{JS: js, Name: name} }

// Identity returns the metadata of a stream with this ID.
func Identity(id string) map[string]string {
	return map[string]string{formatKey: strconv.Itoa(format), idKey: id}
}

// Ensure opens a stream, and creates it if it is missing. When it is full, it refuses messages and discards none.
func Ensure(ctx context.Context, js jetstream.JetStream, config jetstream.StreamConfig, how OpenOptions) (*Stream, *jetstream.StreamInfo, error) {
	ctx, cancel := context.WithTimeout(ctx, Timeout)
	defer cancel()
	handle, err := js.Stream(ctx, config.Name)
	if errors.Is(err, jetstream.ErrStreamNotFound) {
		if how.ReadOnly {
			return &Stream{JS: js, Name: config.Name, Absent: true}, &jetstream.StreamInfo{}, nil
		}
		config.Storage, config.Discard = jetstream.FileStorage, jetstream.DiscardNew
		if config.Replicas, config.MaxBytes = how.Replicas, how.MaxBytes; config.Metadata == nil {
			config.Metadata = Identity(rand.Text()[:12])
		}
		if handle, err = js.CreateStream(ctx, config); errors.Is(err, jetstream.ErrStreamNameAlreadyInUse) {
			handle, err = js.Stream(ctx, config.Name)
		}
	}
	const errCodeNeedsSize = 10113
	if refusal, ok := errors.AsType[*jetstream.APIError](err); ok && refusal.ErrorCode == errCodeNeedsSize {
		err = ErrNeedsSize
	}
	if err != nil {
		return nil, nil, fmt.Errorf("NATS stream %s: %w", config.Name, err)
	}
	info := handle.CachedInfo()
	if version, _ := strconv.Atoi(info.Config.Metadata[formatKey]); version > format {
		return nil, nil, fmt.Errorf("NATS stream %s has format %d and this relsync reads %d: %w", config.Name, version, format, names.ErrNewerFormat)
	}
	// NATS would meet a lower limit by discarding the oldest messages.
	if !how.ReadOnly && ID(info) != "" && info.Config.MaxBytes > 0 && info.Config.MaxBytes < how.MaxBytes {
		info.Config.MaxBytes = how.MaxBytes
		if _, err := js.UpdateStream(ctx, info.Config); err != nil {
			return nil, nil, fmt.Errorf("raising the size of NATS stream %s: %w", config.Name, err)
		}
	}
	return &Stream{JS: js, Name: config.Name, handle: handle}, info, nil
}

// ID returns the identity that relsync gave a stream, or "" if it did not create it.
func ID(info *jetstream.StreamInfo) string { return info.Config.Metadata[idKey] }

// Info returns the stream's present state.
func (s *Stream) Info(ctx context.Context) (*jetstream.StreamInfo, error) {
	if s.Absent {
		return &jetstream.StreamInfo{}, nil
	}
	ctx, cancel := context.WithTimeout(ctx, Timeout)
	defer cancel()
	info, err := leadersInfo(ctx, s.JS, s.Name)
	return info, s.wrap(err)
}

// Deleted returns the stream's state with the sequences that are gone from its middle.
func (s *Stream) StateWithDeleted(ctx context.Context) (jetstream.StreamState, error) {
	info, err := s.Info(ctx)
	if err == nil && info.State.NumDeleted > 0 {
		info, err = s.details(ctx, jetstream.WithDeletedDetails(true))
	}
	if err != nil {
		return jetstream.StreamState{}, err
	}
	return info.State, nil
}

// Subjects counts the messages on each subject that matches a pattern.
func (s *Stream) Subjects(ctx context.Context, pattern string) (map[string]uint64, error) {
	info, err := s.details(ctx, jetstream.WithSubjectFilter(pattern))
	if err != nil {
		return nil, err
	}
	return info.State.Subjects, nil
}

func (s *Stream) details(ctx context.Context, option jetstream.StreamInfoOpt) (*jetstream.StreamInfo, error) {
	ctx, cancel := context.WithTimeout(ctx, Timeout)
	defer cancel()
	handle, err := s.JS.Stream(ctx, s.Name)
	if err != nil {
		return nil, s.wrap(err)
	}
	info, err := handle.Info(ctx, option)
	return info, s.wrap(err)
}

// leadersInfo refuses the answer of a replica, which NATS gives while a stream has no leader.
func leadersInfo(ctx context.Context, js jetstream.JetStream, name string) (*jetstream.StreamInfo, error) {
	handle, err := js.Stream(ctx, name)
	if err != nil {
		return nil, err
	}
	info := handle.CachedInfo()
	if info.Config.Replicas > 1 && info.Cluster != nil && info.Cluster.Leader == "" {
		return nil, errors.New("it has no leader")
	}
	return info, nil
}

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
