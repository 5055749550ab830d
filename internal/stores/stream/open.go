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

// format is the version of every stream's layout.
const format = 1

// The keys of a stream's metadata.
const (
	formatKey = "relsync.format"
	idKey     = "relsync.id"
)

const errCodeNeedsSize = 10113

// ErrNeedsSize means that the account takes no stream without a size.
var ErrNeedsSize = errors.New("this NATS account requires stream sizes; set log.maxBytes")

// OpenOptions say whether and how a stream that is missing is created.
type OpenOptions struct {
	// ReadOnly creates and changes nothing. A stream that is missing is then Absent.
	ReadOnly bool
	Replicas int
	// MaxBytes, if positive, limits the size of a new stream.
	// It also raises the limit of an existing one, but never lowers it.
	MaxBytes int64
	// LargeMessages says that a message can take more than two thirds of max_payload.
	LargeMessages bool
}

// Identity returns the metadata of a stream with this ID.
func Identity(id string) map[string]string {
	return map[string]string{formatKey: strconv.Itoa(format), idKey: id}
}

// ID returns the random ID that relsync gave a stream, or "" if someone else created it.
// It tells a stream from an earlier one of the same name.
func ID(info *jetstream.StreamInfo) string { return info.Config.Metadata[idKey] }

// Ensure opens a stream, and creates it from the config if it is missing.
func Ensure(
	ctx context.Context, js jetstream.JetStream, config jetstream.StreamConfig, options OpenOptions,
) (*Stream, *jetstream.StreamInfo, error) {
	ctx, cancel := context.WithTimeout(ctx, Timeout)
	defer cancel()
	s := &Stream{JS: js, Name: config.Name, hasLargeMessages: options.LargeMessages}

	handle, err := js.Stream(ctx, config.Name)
	if errors.Is(err, jetstream.ErrStreamNotFound) {
		if options.ReadOnly {
			s.Absent = true
			return s, &jetstream.StreamInfo{}, nil
		}
		handle, err = create(ctx, js, config, options)
	}
	if HasErrorCode(err, errCodeNeedsSize) {
		return nil, nil, s.wrap(ErrNeedsSize)
	}
	if err != nil {
		return nil, nil, s.wrap(err)
	}
	s.handle = handle

	info := handle.CachedInfo()
	s.placement.Store(info.Cluster)
	version, _ := strconv.Atoi(info.Config.Metadata[formatKey])
	if version > format {
		return nil, nil, fmt.Errorf("NATS stream %s has format %d and this relsync reads %d: %w",
			s.Name, version, format, names.ErrNewerFormat)
	}
	if !options.ReadOnly && needsMoreRoom(info, options.MaxBytes) {
		info.Config.MaxBytes = options.MaxBytes
		if _, err := js.UpdateStream(ctx, info.Config); err != nil {
			return nil, nil, fmt.Errorf("raising the size of NATS stream %s: %w", s.Name, err)
		}
	}
	return s, info, nil
}

func create(
	ctx context.Context, js jetstream.JetStream, config jetstream.StreamConfig, options OpenOptions,
) (jetstream.Stream, error) {
	config.Storage = jetstream.FileStorage
	// A full stream refuses new messages, which their sender notices. It never drops old ones.
	config.Discard = jetstream.DiscardNew
	config.Replicas = options.Replicas
	config.MaxBytes = options.MaxBytes
	if config.Metadata == nil {
		config.Metadata = Identity(rand.Text()[:12])
	}
	handle, err := js.CreateStream(ctx, config)
	if errors.Is(err, jetstream.ErrStreamNameAlreadyInUse) {
		// Another process created it first.
		return js.Stream(ctx, config.Name)
	}
	return handle, err
}

// needsMoreRoom reports whether a stream of relsync's has a limit below the wanted one.
// A limit is never lowered, because NATS would meet it by discarding the oldest messages.
func needsMoreRoom(info *jetstream.StreamInfo, wanted int64) bool {
	limit := info.Config.MaxBytes
	return ID(info) != "" && limit > 0 && limit < wanted
}
