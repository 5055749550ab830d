package stream

import (
	"context"
	"errors"
	"strconv"
	"time"

	"github.com/nats-io/nats.go/jetstream"
)

// accountTimeout is short, because a status must not wait for what it can do without.
const accountTimeout = time.Second

// Storage is what an account has stored and may store, in bytes for one replica of a stream.
// A limit of 0 means that there is none, or that it is not known.
type Storage struct {
	Stored uint64
	Limit  int64
}

// AccountStorage returns the storage that the stream, which has this config, shares with the others
// of its account. It is the zero value if NATS does not tell.
func (s *Stream) AccountStorage(ctx context.Context, config jetstream.StreamConfig) Storage {
	var storage Storage
	_ = tryRequest(ctx, s.JS, "INFO", func(outer context.Context) error {
		ctx, cancel := context.WithTimeout(outer, accountTimeout)
		defer cancel()
		account, err := s.JS.AccountInfo(ctx)
		if err == nil {
			storage = storageFor(account, config)
		}
		// A leaf node drops without a word what its link to the hub may not carry.
		if errors.Is(err, context.DeadlineExceeded) && outer.Err() == nil && !s.isLocal() {
			return ErrDenied
		}
		return err
	})
	return storage
}

// IsAccountDenial reports whether an error of a connection only says that AccountStorage may not ask.
func IsAccountDenial(err error) bool { return isDenialOf(err, `.API.INFO"`) }

// storageFor follows NATS's own sums. What is stored counts every replica. An account's single
// limit does too, but the limit of a tier is for one replica.
func storageFor(account *jetstream.AccountInfo, config jetstream.StreamConfig) Storage {
	replicas := max(config.Replicas, 1)
	tier, isTiered := account.Tiers["R"+strconv.Itoa(replicas)]
	if !isTiered {
		tier = account.Tier
	}
	storage := Storage{Stored: tier.Store, Limit: tier.Limits.MaxStore}
	if config.Storage == jetstream.MemoryStorage {
		storage = Storage{Stored: tier.Memory, Limit: tier.Limits.MaxMemory}
	}
	storage.Limit = max(storage.Limit, 0)
	storage.Stored /= uint64(replicas)
	if !isTiered {
		storage.Limit /= int64(replicas)
	}
	return storage
}
