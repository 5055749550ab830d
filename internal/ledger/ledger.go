// Package ledger keeps one record for each resource, so that the worker need not
// read SpiceDB for every event. It is derived from the log: replay rebuilds it.
package ledger

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/relsync/relsync/internal/eventlog"
	"github.com/relsync/relsync/internal/names"
	"github.com/relsync/relsync/internal/stream"
	"github.com/relsync/relsync/translator"
)

const (
	version       = 1
	checkpointKey = "checkpoint"
	recordPrefix  = "r."
)

// IDs may hold | and +, and keys may not.
var (
	escape   = strings.NewReplacer("=", "==", "|", "=p", "+", "=s")
	unescape = strings.NewReplacer("==", "=", "=p", "|", "=s", "+")
)

// Ledger is the bucket of records.
type Ledger struct {
	bucket *stream.Bucket
}

// Open opens a deployment's ledger, and creates it if it is missing.
func Open(ctx context.Context, js jetstream.JetStream, deployment string, replicas int) (*Ledger, error) {
	bucket, err := stream.EnsureBucket(ctx, js, deployment+"_LEDGER", "relsync: one record for each resource", replicas, 0)
	return &Ledger{bucket}, err
}

// Checkpoint says how far the ledger and the dead letters are complete.
// It is written after them. The zero value means none.
type Checkpoint struct {
	Version int `json:"version"`
	eventlog.Position
	// Batch and Step are those of the cursor, and Token is SpiceDB's revision, after that position.
	Batch string `json:"batch"`
	Step  uint64 `json:"step"`
	Token string `json:"token"`
	// LetterStore identifies the bucket that holds the DeadLetters.
	LetterStore string `json:"letter_store"`
	DeadLetters int    `json:"dead_letters"`
	// LastLetter is the highest sequence that has a letter.
	LastLetter uint64 `json:"last_letter"`
	// Rebuilding says that a replay is rewriting the records.
	Rebuilding bool `json:"rebuilding,omitempty"`

	Revision uint64 `json:"-"`
}

// Exists reports whether there is a checkpoint.
func (c Checkpoint) Exists() bool { return c.Log != "" }

// Checkpoint reads the checkpoint from the bucket's leader.
func (l *Ledger) Checkpoint(ctx context.Context) (Checkpoint, error) {
	entry, err := l.bucket.Get(ctx, checkpointKey)
	if err != nil {
		return Checkpoint{}, err
	}
	var c Checkpoint
	if err := json.Unmarshal(entry.Value, &c); c.Version > version {
		return Checkpoint{}, fmt.Errorf("the ledger has format %d and this relsync reads %d: %w", c.Version, version, names.ErrNewerFormat)
	} else if err != nil {
		c = Checkpoint{} // as good as none: the ledger is rebuilt
	}
	c.Revision = entry.Revision
	return c, nil
}

// SetCheckpoint writes a checkpoint over the one at its revision, and updates that.
func (l *Ledger) SetCheckpoint(ctx context.Context, c *Checkpoint) error {
	c.Version = version
	value, _ := json.Marshal(c)
	entries := []stream.Entry{{Key: checkpointKey, Value: value, Revision: c.Revision}}
	err := l.bucket.Put(ctx, entries)
	c.Revision = entries[0].Revision
	return err
}

// Entry is a resource's record with its revision. The record is nil if there is none.
type Entry struct {
	ID       string
	Record   translator.Record
	Revision uint64
}

func key(id string) string { return recordPrefix + escape.Replace(id) }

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

// Each passes on every entry. One that is written meanwhile may come twice.
func (l *Ledger) Each(ctx context.Context, each func(Entry) error) error {
	return l.bucket.Each(ctx, recordPrefix+">", func(entry stream.Entry) error {
		return each(fromBucket(unescape.Replace(strings.TrimPrefix(entry.Key, recordPrefix)), entry))
	})
}

// errNotReady means that the records cannot be trusted until a worker or a replay has run.
var errNotReady = errors.New("the ledger is missing or being rebuilt")

// Details returns what the ledger knows of each ID, including every write that
// has been confirmed to anyone.
func (l *Ledger) Details(ctx context.Context, ids ...string) ([]translator.Details, error) {
	checkpoint, err := l.Checkpoint(ctx)
	if err != nil {
		return nil, err
	}
	if !checkpoint.Exists() || checkpoint.Rebuilding {
		return nil, errNotReady
	}
	entries, err := l.Get(ctx, ids, checkpoint.Revision)
	if err != nil {
		return nil, err
	}
	details := make([]translator.Details, len(ids))
	for i, entry := range entries {
		if details[i], err = entry.Record.Details(); err != nil {
			return nil, fmt.Errorf("%s: %w", entry.ID, err)
		}
	}
	return details, nil
}
