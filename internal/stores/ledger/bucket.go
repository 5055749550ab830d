package ledger

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/stores/stream"
)

// Ledger is the bucket of records.
type Ledger struct {
	bucket *stream.Bucket
}

// Open opens a deployment's ledger, and creates it if it is missing.
func Open(ctx context.Context, js jetstream.JetStream, deployment string, how stream.OpenOptions) (*Ledger, error) {
	bucket, err := stream.EnsureBucket(ctx, js, deployment+"_LEDGER", "relsync: the state", 0, how)
	return &Ledger{bucket}, err
}

// Absent reports whether the bucket was missing when it was opened, and was not created.
func (l *Ledger) Absent() bool { return l.bucket.Absent }

// Checkpoint reads the checkpoint from the bucket's leader.
func (l *Ledger) Checkpoint(ctx context.Context) (Checkpoint, error) {
	entry, err := l.bucket.Get(ctx, checkpointKey)
	if err != nil {
		return Checkpoint{}, err
	}
	var c Checkpoint
	if err := json.Unmarshal(entry.Value, &c); c.Version > Version {
		return Checkpoint{}, fmt.Errorf("the ledger has format %d and this relsync reads %d: %w", c.Version, Version, names.ErrNewerFormat)
	} else if err != nil {
		c = Checkpoint{} // as good as none: the ledger is rebuilt
	}
	c.Revision = entry.Revision
	return c, nil
}

// SetCheckpoint writes a checkpoint over the one at its revision, and updates that.
func (l *Ledger) SetCheckpoint(ctx context.Context, c *Checkpoint) error {
	value, _ := json.Marshal(c)
	entries := []stream.Entry{{Key: checkpointKey, Value: value, Revision: c.Revision}}
	err := l.bucket.Put(ctx, entries)
	c.Revision = entries[0].Revision
	return err
}

func fromBucket(id string, entry stream.Entry) Entry {
	if len(entry.Value) == 0 {
		entry.Value = nil
	}
	return Entry{id, entry.Value, entry.Revision}
}

// Get returns an entry for each ID, no older than the checkpoint at this revision.
func (l *Ledger) Get(ctx context.Context, ids []string, checkpointRevision uint64) ([]Entry, error) {
	keys := make([]string, len(ids))
	for i, id := range ids {
		keys[i] = key(id)
	}
	found, err := l.bucket.GetMany(ctx, keys, stream.Entry{Key: checkpointKey, Revision: checkpointRevision})
	entries := make([]Entry, len(ids))
	for i, id := range ids {
		entries[i] = fromBucket(id, found[keys[i]])
	}
	return entries, err
}

// Put writes each entry if it is still at its revision, and then updates that.
func (l *Ledger) Put(ctx context.Context, entries []Entry) error {
	values := make([]stream.Entry, len(entries))
	for i, entry := range entries {
		values[i] = stream.Entry{Key: key(entry.ID), Value: entry.Record, Revision: entry.Revision}
	}
	err := l.bucket.Put(ctx, values)
	for i := range entries {
		entries[i].Revision = values[i].Revision
	}
	return err
}

// Each passes on the entries from a revision on, of some classes or of all. One that is written meanwhile may come twice.
func (l *Ledger) Each(ctx context.Context, from uint64, each func(Entry) error, classes ...record.Class) error {
	patterns := make([]string, len(classes))
	for i, class := range classes {
		patterns[i] = string(class) + ".>"
	}
	return l.bucket.Each(ctx, from, func(entry stream.Entry) error {
		class, name, found := strings.Cut(entry.Key, ".")
		if !found {
			return nil
		}
		return each(fromBucket(record.Class(class).Key(unescape.Replace(name)), entry))
	}, patterns...)
}

// Size returns how many bytes the ledger takes. It fails if the bucket is not the one that was opened.
func (l *Ledger) Size(ctx context.Context) (uint64, error) {
	info, err := l.bucket.Info(ctx)
	if err != nil {
		return 0, err
	} else if stream.ID(info) != l.bucket.ID {
		return 0, errors.New("the ledger was deleted while it was being read; try again")
	}
	return info.State.Bytes, nil
}

// TrimTrails removes the oldest pages of history, as far as they hold nothing after a sequence.
func (l *Ledger) TrimHistory(ctx context.Context, upTo uint64) error {
	var before uint64
	errEnough := errors.New("a page that is still needed")
	err := l.Each(ctx, 1, func(entry Entry) error {
		if steps, _ := record.DecodeHistoryPage(entry.Record); len(steps) > 0 && steps[len(steps)-1].Sequence > upTo {
			return errEnough
		}
		before = entry.Revision + 1
		return nil
	}, record.HistoryPages)
	if errors.Is(err, errEnough) {
		err = nil
	}
	if err != nil || before == 0 {
		return err
	}
	return l.bucket.PurgeKeys(ctx, string(record.HistoryPages)+".>", before)
}

// Sources reads what is known of the log's sources.
func (l *Ledger) Sources(ctx context.Context) (stream.Entry, error) {
	return l.bucket.Get(ctx, sourcesKey)
}

// SetSources writes it over the entry at a revision.
func (l *Ledger) SetSources(ctx context.Context, value []byte, revision uint64) error {
	return l.bucket.Put(ctx, []stream.Entry{{Key: sourcesKey, Value: value, Revision: revision}})
}
