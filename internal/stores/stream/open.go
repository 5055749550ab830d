package stream

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"strconv"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/relsync/relsync/internal/core/names"
)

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
