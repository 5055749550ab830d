// Package lease picks the one active writer among several. It only keeps them
// from wasting each other's work: safety rests on the cursor in SpiceDB.
package lease

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/relsync/relsync/internal/stores/stream"
)

const (
	key = "lease"
	// ttl is measured by the NATS server, so no two clocks are compared.
	ttl           = 5 * time.Second
	renewInterval = time.Second
	// PollInterval is how often a standby should try.
	PollInterval = 200 * time.Millisecond
)

// ErrLost is the cause with which a held lease's context ends.
var ErrLost = errors.New("the lease was lost")

// Lease is a deployment's lease.
type Lease struct {
	bucket *stream.Bucket
}

// Holder is whoever has the lease. The zero value means nobody.
type Holder struct {
	Name string `json:"name"`
	// Replay says that the holder takes the lease from a worker, and does not wait for it.
	Replay bool   `json:"replay,omitempty"`
	Nonce  string `json:"nonce"`
}

// Bucket returns the name of a deployment's bucket.
func Bucket(deployment string) string { return deployment + "_LEASE" }

// Open opens a deployment's lease, and creates its bucket if it is missing.
func Open(ctx context.Context, js jetstream.JetStream, deployment string, how stream.OpenOptions) (*Lease, error) {
	bucket, err := stream.EnsureBucket(ctx, js, Bucket(deployment), "relsync: the active worker", ttl, how)
	return &Lease{bucket}, err
}

// Absent reports whether the bucket was missing when it was opened, and was not created.
func (l *Lease) Absent() bool { return l.bucket.Absent }

// Holder returns who has the lease now.
func (l *Lease) Holder(ctx context.Context) (Holder, error) {
	holder, _, err := l.read(ctx)
	return holder, err
}

func (l *Lease) read(ctx context.Context) (holder Holder, revision uint64, err error) {
	entry, err := l.bucket.Get(ctx, key)
	_ = json.Unmarshal(entry.Value, &holder) // a released lease is empty
	return holder, entry.Revision, err
}

// swap replaces the lease if may accepts its holder.
func (l *Lease) swap(ctx context.Context, value []byte, may func(Holder) bool) (bool, error) {
	ctx, cancel := context.WithTimeout(ctx, 2*renewInterval)
	defer cancel()
	holder, revision, err := l.read(ctx)
	if err != nil || !may(holder) {
		return false, err
	}
	err = l.bucket.Put(ctx, []stream.Entry{{Key: key, Value: value, Revision: revision}})
	return err == nil, err
}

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
