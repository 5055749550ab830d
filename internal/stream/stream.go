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

	"github.com/relsync/relsync/internal/names"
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
	// handle never refreshes its info, because that would race with its readers.
	handle jetstream.Stream
}

// Ensure opens a stream, and creates it if it is missing. It changes none that exists.
func Ensure(ctx context.Context, js jetstream.JetStream, config jetstream.StreamConfig) (*Stream, *jetstream.StreamInfo, error) {
	ctx, cancel := context.WithTimeout(ctx, Timeout)
	defer cancel()
	handle, err := js.Stream(ctx, config.Name)
	if errors.Is(err, jetstream.ErrStreamNotFound) {
		config.Storage = jetstream.FileStorage
		config.Metadata = map[string]string{formatKey: strconv.Itoa(format), idKey: rand.Text()[:12]}
		if handle, err = js.CreateStream(ctx, config); errors.Is(err, jetstream.ErrStreamNameAlreadyInUse) {
			handle, err = js.Stream(ctx, config.Name)
		}
	}
	if err != nil {
		return nil, nil, fmt.Errorf("NATS stream %s: %w", config.Name, err)
	}
	info := handle.CachedInfo()
	if version, _ := strconv.Atoi(info.Config.Metadata[formatKey]); version > format {
		return nil, nil, fmt.Errorf("NATS stream %s has format %d and this relsync reads %d: %w", config.Name, version, format, names.ErrNewerFormat)
	}
	return &Stream{js, config.Name, handle}, info, nil
}

// ID returns the identity that relsync gave a stream, or "" if it did not create it.
func ID(info *jetstream.StreamInfo) string { return info.Config.Metadata[idKey] }

// Info returns the stream's present state.
func (s *Stream) Info(ctx context.Context) (*jetstream.StreamInfo, error) {
	ctx, cancel := context.WithTimeout(ctx, Timeout)
	defer cancel()
	info, err := leadersInfo(ctx, s.JS, s.Name)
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

// Purge removes the messages before a sequence, or all of them for 0.
func (s *Stream) Purge(ctx context.Context, before uint64) error {
	ctx, cancel := context.WithTimeout(ctx, Timeout)
	defer cancel()
	return s.wrap(s.handle.Purge(ctx, jetstream.WithPurgeSequence(before)))
}

func (s *Stream) wrap(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("NATS stream %s: %w", s.Name, err)
}
