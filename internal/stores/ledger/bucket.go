package ledger

import (
	"context"
	"encoding/json"
	"errors"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/stores/stream"
)

// Ledger is a deployment's state, in a NATS bucket.
type Ledger struct {
	bucket *stream.Bucket
}

// Open opens a deployment's ledger, and creates it if it is missing.
func Open(ctx context.Context, js jetstream.JetStream, deployment string, options stream.OpenOptions) (*Ledger, error) {
	const neverExpires = 0
	bucket, err := stream.EnsureBucket(ctx, js, deployment+"_LEDGER", "relsync: the state", neverExpires, options)
	if err != nil {
		return nil, err
	}
	return &Ledger{bucket: bucket}, nil
}

// Absent reports whether the bucket was missing when it was opened, and was not created.
func (l *Ledger) Absent() bool { return l.bucket.Absent }

// Size returns how many bytes the ledger takes. It fails if the bucket has been recreated since Open.
func (l *Ledger) Size(ctx context.Context) (uint64, error) {
	info, err := l.bucket.Info(ctx)
	if err != nil {
		return 0, err
	}
	if stream.ID(info) != l.bucket.ID {
		return 0, errors.New("the ledger was deleted while it was being read; try again")
	}
	return info.State.Bytes, nil
}

// Checkpoint reads the checkpoint from the bucket's leader.
func (l *Ledger) Checkpoint(ctx context.Context) (Checkpoint, error) {
	stored, err := l.bucket.Get(ctx, checkpointKey)
	if err != nil {
		return Checkpoint{}, err
	}
	return decodeCheckpoint(stored.Value, stored.Revision)
}

// SetCheckpoint writes a checkpoint if the stored one is still at c.Revision, and then sets
// c.Revision to the new one. If another writer came first, the error is stream.ErrConflict.
func (l *Ledger) SetCheckpoint(ctx context.Context, c *Checkpoint) error {
	if !c.IsFormat1() {
		c.Version = Version
	}
	c.LedgerStore = l.bucket.ID
	value, _ := json.Marshal(c)
	entries := []stream.Entry{{Key: checkpointKey, Value: value, Revision: c.Revision}}
	if err := l.bucket.Put(ctx, entries); err != nil {
		return err
	}
	c.Revision = entries[0].Revision
	return nil
}

// Get returns an entry for each ID, in the same order.
// None is older than the checkpoint that was written at this revision.
func (l *Ledger) Get(ctx context.Context, ids []string, checkpointRevision uint64) ([]Entry, error) {
	keys := make([]string, len(ids))
	for i, id := range ids {
		keys[i] = bucketKey(id)
	}
	anchor := stream.Entry{Key: checkpointKey, Revision: checkpointRevision}
	found, err := l.bucket.GetMany(ctx, keys, anchor)
	if err != nil {
		return nil, err
	}
	entries := make([]Entry, len(ids))
	for i, id := range ids {
		entries[i] = fromBucket(id, found[keys[i]])
	}
	return entries, nil
}

// fromBucket takes an empty value for none. A key is removed by writing an
// empty value, so that it keeps a revision which a stale writer does not have.
func fromBucket(id string, stored stream.Entry) Entry {
	entry := Entry{ID: id, Revision: stored.Revision}
	if len(stored.Value) > 0 {
		entry.Record = stored.Value
	}
	return entry
}

// Put writes each entry if its key is still at the entry's revision, and then sets the new
// revision in the entry. It is not atomic: after an error, some entries may be written.
func (l *Ledger) Put(ctx context.Context, entries []Entry) error {
	stored := make([]stream.Entry, len(entries))
	for i, entry := range entries {
		stored[i] = stream.Entry{Key: bucketKey(entry.ID), Value: entry.Record, Revision: entry.Revision}
	}
	err := l.bucket.Put(ctx, stored)
	for i := range entries {
		entries[i].Revision = stored[i].Revision
	}
	return err
}

// Each passes on the entries from a revision on, oldest write first. If classes are given,
// it passes on only their keys. A key that is written meanwhile may come twice.
func (l *Ledger) Each(ctx context.Context, from uint64, each func(Entry) error, classes ...record.Class) error {
	patterns := make([]string, len(classes))
	for i, class := range classes {
		patterns[i] = classPattern(class)
	}
	return l.bucket.Each(ctx, from, func(stored stream.Entry) error {
		id, ok := stateKey(stored.Key)
		if !ok {
			return nil
		}
		return each(fromBucket(id, stored))
	}, patterns...)
}

// purge removes the keys of a class that were last written before a revision.
func (l *Ledger) purge(ctx context.Context, class record.Class, before uint64) error {
	return l.bucket.PurgeKeys(ctx, classPattern(class), before)
}

// Sources reads the value in which package sources keeps how far the log has copied each source.
func (l *Ledger) Sources(ctx context.Context) (value []byte, revision uint64, err error) {
	stored, err := l.bucket.Get(ctx, sourcesKey)
	return stored.Value, stored.Revision, err
}

// SetSources replaces that value, if it is still at a revision.
func (l *Ledger) SetSources(ctx context.Context, value []byte, revision uint64) error {
	return l.bucket.Put(ctx, []stream.Entry{{Key: sourcesKey, Value: value, Revision: revision}})
}
