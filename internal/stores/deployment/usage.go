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

// Usages returns the usage of each store that can fill up. A missing store counts as empty.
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
		usage, err := m.usage(ctx, streamName)
		if err != nil && !errors.Is(err, jetstream.ErrStreamNotFound) {
			return nil, err
		}
		usages[store] = usage
	}
	return usages, nil
}

func (m Monitor) usage(ctx context.Context, streamName string) (Usage, error) {
	info, err := stream.Foreign(m.log.JS, streamName).Info(ctx)
	if err != nil {
		return Usage{}, err
	}
	// A stream that discards its oldest messages never refuses one.
	if info.Config.Discard != jetstream.DiscardNew {
		return Usage{}, nil
	}
	bytes := usageOfBytes(info.State.Bytes, info.Config.MaxBytes)
	messages := usageOfMessages(info.State.Msgs, info.Config.MaxMsgs)
	return Usage{Used: max(bytes.Used, messages.Used), Full: bytes.Full || messages.Full}, nil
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
	usage, err := m.usage(ctx, m.name)
	if err != nil || !usage.Full {
		return "", err
	}
	return fmt.Sprintf("the log %s is full, and refuses events; raise log.maxBytes, or run relsync compact", m.name), nil
}
