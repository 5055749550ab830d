package deployment

import (
	"context"
	"errors"
	"fmt"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/relsync/relsync/internal/stores/stream"
)

// Sizes are the limits of the stores beside the log, or 0 for none.
type Sizes struct{ Ledger, Journal, Letters, Snapshots, Lease int64 }

// sizesFor makes no store larger than the log, because an account can cap each stream.
func sizesFor(log int64) Sizes {
	const busyJournal = 64 << 20
	return Sizes{Ledger: log, Snapshots: log, Journal: min(log, max(log/16, busyJournal)), Letters: log / 4, Lease: min(log, 64<<10)}
}

// Usage is how full a store is.
type Usage struct {
	// Used is the share of its limit, or 0 if it has none.
	Used float64
	// Full says that it refuses messages, or is about to.
	Full bool
}

// Usages returns the usage of each store that can fill up.
func (m Monitor) Usages(ctx context.Context) (map[string]Usage, error) {
	usages := map[string]Usage{}
	for store, name := range map[string]string{
		"log": m.name, "ledger": "KV_" + m.name + "_LEDGER", "journal": m.name + "_JOURNAL", "dead_letters": "KV_" + m.name + "_DEADLETTERS", "snapshots": m.snapshots.StreamName(),
	} {
		usage, err := m.usage(ctx, name)
		if err != nil && !errors.Is(err, jetstream.ErrStreamNotFound) {
			return nil, err
		}
		usages[store] = usage
	}
	return usages, nil
}

func (m Monitor) usage(ctx context.Context, name string) (u Usage, err error) {
	info, err := stream.Foreign(m.log.JS, name).Info(ctx)
	if err != nil || info.Config.Discard != jetstream.DiscardNew {
		return u, err
	}
	if limit := info.Config.MaxBytes; limit > 0 {
		const largeEvent = 64 << 10
		u = Usage{float64(info.State.Bytes) / float64(limit), limit-int64(info.State.Bytes) < min(largeEvent, limit/16)}
	}
	if limit := info.Config.MaxMsgs; limit > 0 {
		u = Usage{max(u.Used, float64(info.State.Msgs)/float64(limit)), u.Full || int64(info.State.Msgs) >= limit}
	}
	return u, nil
}

// CheckRoom fails if the log refuses events. Those who publish without an acknowledgement never hear of that.
func (m Monitor) CheckRoom(ctx context.Context) (problem string, err error) {
	usage, err := m.usage(ctx, m.name)
	if usage.Full {
		problem = fmt.Sprintf("the log %s is full, and refuses events; raise log.maxBytes, or run relsync compact", m.name)
	}
	return problem, err
}
