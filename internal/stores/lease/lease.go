// Package lease picks the one active writer among several processes.
//
// The lease is one key in a bucket whose keys expire after five seconds. A process takes it by a
// compare-and-swap when it is empty, and then writes it again every second. If the process dies,
// the key expires, and a standby that has been trying all along takes over.
//
// The lease only keeps writers from wasting each other's work. A holder that is frozen for a while
// can wake up and still believe that it has the lease. That is safe, because each write to SpiceDB
// requires the cursor that its writer saw last, and the successor has moved the cursor on.
package lease

import (
	"context"
	"encoding/json"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/relsync/relsync/internal/stores/stream"
)

const (
	key = "lease"
	// ttl is measured by the NATS server, so no two clocks are compared.
	ttl           = 5 * time.Second
	renewInterval = time.Second
	// swapTimeout is short enough that a renewal which hangs leaves time for another.
	swapTimeout = 2 * renewInterval
	// PollInterval is how often a standby should try to take the lease.
	PollInterval = 200 * time.Millisecond
)

// Holder is whoever has the lease. The zero value means nobody.
type Holder struct {
	Name string `json:"name"`
	// Replay says that the holder is a replay, which takes the lease from a worker without waiting.
	Replay bool `json:"replay,omitempty"`
	// Nonce is set by Try. It tells apart two holders of the same name.
	Nonce string `json:"nonce"`
}

// mayTakeFrom reports whether h may replace the current holder.
func (h Holder) mayTakeFrom(current Holder) bool {
	if current.Nonce == "" {
		return true
	}
	return h.Replay && !current.Replay
}

// Lease is a deployment's lease.
type Lease struct {
	bucket *stream.Bucket
}

// Bucket returns the name of the bucket that holds a deployment's lease.
func Bucket(deployment string) string { return deployment + "_LEASE" }

// Open opens a deployment's lease, and creates its bucket if it is missing.
func Open(ctx context.Context, js jetstream.JetStream, deployment string, options stream.OpenOptions) (*Lease, error) {
	bucket, err := stream.EnsureBucket(ctx, js, Bucket(deployment), "relsync: the active worker", ttl, options)
	if err != nil {
		return nil, err
	}
	return &Lease{bucket: bucket}, nil
}

// Absent reports whether the bucket was missing when it was opened, and was not created.
func (l *Lease) Absent() bool { return l.bucket.Absent }

// Holder returns who has the lease.
func (l *Lease) Holder(ctx context.Context) (Holder, error) {
	holder, _, err := l.read(ctx)
	return holder, err
}

func (l *Lease) read(ctx context.Context) (holder Holder, revision uint64, err error) {
	entry, err := l.bucket.Get(ctx, key)
	if err != nil {
		return Holder{}, 0, err
	}
	// A lease that was released or has expired is empty, which is no JSON and leaves nobody.
	_ = json.Unmarshal(entry.Value, &holder)
	return holder, entry.Revision, nil
}

// swap writes a value over the lease if mayReplace accepts the current holder.
// If someone else writes between the read and the write, the error is stream.ErrConflict.
func (l *Lease) swap(ctx context.Context, value []byte, mayReplace func(Holder) bool) (swapped bool, err error) {
	ctx, cancel := context.WithTimeout(ctx, swapTimeout)
	defer cancel()
	current, revision, err := l.read(ctx)
	if err != nil {
		return false, err
	}
	if !mayReplace(current) {
		return false, nil
	}
	if err := l.bucket.Put(ctx, []stream.Entry{{Key: key, Value: value, Revision: revision}}); err != nil {
		return false, err
	}
	return true, nil
}
