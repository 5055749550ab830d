package lease

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/relsync/relsync/internal/stores/stream"
)

// Held is a lease that is being renewed.
type Held struct {
	lease   *Lease
	holder  Holder
	value   []byte
	cancel  context.CancelCauseFunc
	stopped chan struct{}
}

// Try takes the lease if it is free, and otherwise returns nil. The context ends
// when the lease is lost or released, and not with ctx, so that the holder can finish its write.
func (l *Lease) Try(ctx context.Context, holder Holder) (*Held, context.Context, error) {
	holder.Nonce = rand.Text()
	value, _ := json.Marshal(holder)
	taken, err := l.swap(ctx, value, func(current Holder) bool { return current.Nonce == "" || holder.Replay && !current.Replay })
	if errors.Is(err, stream.ErrConflict) {
		err = nil
	}
	if !taken {
		return nil, nil, err
	}
	ctx, cancel := context.WithCancelCause(context.WithoutCancel(ctx))
	h := &Held{l, holder, value, cancel, make(chan struct{})}
	go h.keep(ctx)
	return h, ctx, nil
}

func (h *Held) mine(current Holder) bool { return current == h.holder }

// Check reports whether the lease is still held.
func (h *Held) Check(ctx context.Context) error {
	holder, err := h.lease.Holder(ctx)
	if err == nil && !h.mine(holder) {
		err = ErrLost
	}
	return err
}

func (h *Held) keep(ctx context.Context) {
	defer close(h.stopped)
	ticker := time.NewTicker(renewInterval)
	defer ticker.Stop()
	for renewed := time.Now(); ; {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		switch kept, err := h.lease.swap(ctx, h.value, h.mine); {
		case kept:
			renewed = time.Now()
		case err == nil:
			h.cancel(ErrLost)
		case time.Since(renewed) > ttl:
			h.cancel(fmt.Errorf("%w: %w", ErrLost, err))
		}
	}
}

// Release frees the lease at once. If NATS is away, it runs out by itself.
func (h *Held) Release() {
	h.cancel(ErrLost)
	<-h.stopped
	for range 2 { // a renewal that was cut short may still land
		if _, err := h.lease.swap(context.Background(), nil, h.mine); !errors.Is(err, stream.ErrConflict) {
			return
		}
	}
}
