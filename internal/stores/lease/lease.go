// Package lease picks the one active writer among several. It only keeps them
// from wasting each other's work: safety rests on the cursor in SpiceDB.
package lease

import (
	"context"
	"encoding/json"
	"errors"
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
