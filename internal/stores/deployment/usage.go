package deployment

import (
	"context"
	"errors"
	"fmt"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/relsync/relsync/internal/stores/stream"
)

// Usage is how full a store is.
type Usage struct {
	// Used is the share of its limit, or 0 if it has none.
	Used float64
	// Full says that it refuses messages, or is about to.
	Full bool
}

// Usages returns the usage of each store that can fill up, and of the account.
// A missing store counts as empty.
func (m Monitor) Usages(ctx context.Context) (map[string]Usage, error) {
	streamNames := map[string]string{
		"log":          m.name,
		"ledger":       "KV_" + m.name + "_LEDGER",
		"journal":      m.name + "_JOURNAL",
		"dead_letters": "KV_" + m.name + "_DEADLETTERS",
		"snapshots":    m.snapshots.StreamName(),
	}
	usages := map[string]Usage{}
	for store, streamName := range streamNames {
		info, err := stream.Foreign(m.log.JS, streamName).Info(ctx)
		if errors.Is(err, jetstream.ErrStreamNotFound) {
			usages[store] = Usage{}
			continue
		}
		if err != nil {
			return nil, err
		}
		usages[store] = usageOfStream(info)
		if streamName == m.name {
			usages["account"] = m.usageOfAccount(ctx, info)
		}
	}
	return usages, nil
}

func usageOfStream(info *jetstream.StreamInfo) Usage {
	// A stream that discards its oldest messages never refuses one.
	if info.Config.Discard != jetstream.DiscardNew {
		return Usage{}
	}
	bytes := usageOfBytes(info.State.Bytes, info.Config.MaxBytes)
	messages := usageOfMessages(info.State.Msgs, info.Config.MaxMsgs)
	return Usage{Used: max(bytes.Used, messages.Used), Full: bytes.Full || messages.Full}
}

// usageOfAccount is the usage of the storage that the log shares with the account's other streams.
func (m Monitor) usageOfAccount(ctx context.Context, log *jetstream.StreamInfo) Usage {
	storage := m.log.AccountStorage(ctx, log.Config)
	return usageOfBytes(storage.Stored, storage.Limit)
}

// usageOfBytes counts a stream as full once a large event might not fit.
func usageOfBytes(stored uint64, limit int64) Usage {
	const largeEvent = 64 << 10
	if limit <= 0 {
		return Usage{}
	}
	free := limit - int64(stored)
	return Usage{Used: float64(stored) / float64(limit), Full: free < min(largeEvent, limit/16)}
}

func usageOfMessages(stored uint64, limit int64) Usage {
	if limit <= 0 {
		return Usage{}
	}
	return Usage{Used: float64(stored) / float64(limit), Full: int64(stored) >= limit}
}

// checkRoom names the problem if the log refuses events. A producer that publishes without an
// acknowledgement never hears of that.
func (m Monitor) checkRoom(ctx context.Context) (problem string, err error) {
	info, err := m.log.Info(ctx)
	switch {
	case err != nil:
		return "", err
	case info.Config.Sealed:
		return fmt.Sprintf("the log %s is sealed, and refuses events for good; "+
			"stop the workers, run relsync backup, delete the stream, and run relsync restore", m.name), nil
	case usageOfStream(info).Full:
		return fmt.Sprintf("the log %s is full, and refuses events; raise log.maxBytes, or run relsync compact", m.name), nil
	case m.usageOfAccount(ctx, info).Full:
		return fmt.Sprintf("the NATS account's storage is full, so the log %s refuses events; "+
			"raise the account's limit, or free some of its storage", m.name), nil
	}
	return "", nil
}
