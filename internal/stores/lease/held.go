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

// ErrLost is the cause with which a held lease's context ends.
var ErrLost = errors.New("the lease was lost")

// Held is a lease that this process has taken. It is renewed until it is lost or released.
type Held struct {
	lease  *Lease
	holder Holder
	// value is the holder in its stored form.
	value  []byte
	cancel context.CancelCauseFunc
	// stopped is closed when the renewals have ended.
	stopped chan struct{}
}

// Try takes the lease if it is free, or if the holder is a replay and a worker has it. Otherwise it
// returns nil. The caller must release what it gets.
//
// The returned context ends when the lease is lost or released. It does not end with
// ctx, so that a holder that is told to stop can still finish the write that it is in.
func (l *Lease) Try(ctx context.Context, holder Holder) (*Held, context.Context, error) {
	holder.Nonce = rand.Text()
	value, _ := json.Marshal(holder)
	taken, err := l.swap(ctx, value, holder.mayTakeFrom)
	if err != nil && !errors.Is(err, stream.ErrConflict) {
		return nil, nil, err
	}
	if !taken {
		return nil, nil, nil
	}
	whileHeld, cancel := context.WithCancelCause(context.WithoutCancel(ctx))
	h := &Held{lease: l, holder: holder, value: value, cancel: cancel, stopped: make(chan struct{})}
	go h.keepRenewing(whileHeld)
	return h, whileHeld, nil
}

func (h *Held) isMine(current Holder) bool { return current == h.holder }

// Check asks NATS whether the lease is still held, and returns ErrLost if not.
func (h *Held) Check(ctx context.Context) error {
	current, err := h.lease.Holder(ctx)
	if err != nil {
		return err
	}
	if !h.isMine(current) {
		return ErrLost
	}
	return nil
}

func (h *Held) keepRenewing(ctx context.Context) {
	defer close(h.stopped)
	ticker := time.NewTicker(renewInterval)
	defer ticker.Stop()
	lastRenewed := time.Now()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		renewed, err := h.lease.swap(ctx, h.value, h.isMine)
		switch {
		case renewed:
			lastRenewed = time.Now()
		case err == nil:
			// The lease has expired, or someone else has it.
			h.cancel(ErrLost)
		case time.Since(lastRenewed) > ttl:
			// The renewals have failed for so long that it must have expired.
			h.cancel(fmt.Errorf("%w: %w", ErrLost, err))
		}
	}
}

// Release frees the lease at once. If NATS cannot be reached, the lease expires by itself.
func (h *Held) Release() {
	h.cancel(ErrLost)
	<-h.stopped
	// A renewal that was cancelled may still be stored, and then conflicts with the first try.
	const tries = 2
	for range tries {
		_, err := h.lease.swap(context.Background(), nil, h.isMine)
		if !errors.Is(err, stream.ErrConflict) {
			return
		}
	}
}
