// Package commit makes batches durable, in an order that a crash at any point
// can be recovered from: journal, SpiceDB with the cursor, ledger and dead
// letters, checkpoint. Take fences off the previous writer and finishes its work.
package commit

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/core/schema"
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/stores/ledger"
	"github.com/relsync/relsync/internal/stores/policylog"
	"github.com/relsync/relsync/internal/stores/spicedb"
	"github.com/relsync/relsync/internal/stores/stream"
)

// Owner is the right to write. Writer belongs to the goroutine that writes
// SpiceDB, and Checkpoint to the one that writes the ledger.
type Owner struct {
	Writer     *spicedb.Writer
	Checkpoint ledger.Checkpoint
	// Diverged says why SpiceDB and the ledger must be rebuilt from the log, or is empty.
	Diverged string

	d *deployment.Deployment
	// schema and newest are SpiceDB's schema and the log's newest policy when the cursor was taken.
	schema schema.Schema
	newest *policylog.Version
	// leftOut counts the tuples that WriteWhatFits could not add, and refusal is about the first.
	leftOut int
	refusal error
}

// NewBatchID returns a name for a journal entry.
func NewBatchID() string { return rand.Text()[:16] }

// CursorAt returns the cursor that goes with a checkpoint.
func CursorAt(c ledger.Checkpoint) spicedb.Cursor {
	return spicedb.Cursor{Log: c.Log, Sequence: c.Sequence, Time: c.Time, Batch: c.Batch, Phase: spicedb.Settled, Policy: deployment.CursorPolicy(c.Policy)}
}

// Take moves the cursor in place, so that no earlier writer can write again,
// and brings the ledger up to it.
func Take(ctx context.Context, d *deployment.Deployment, where deployment.Where, newest *policylog.Version) (*Owner, error) {
	stored, err := d.SpiceDB.Schema(ctx)
	if err != nil {
		return nil, err
	}
	journalEnd, err := d.Journal.End(ctx)
	if err != nil {
		return nil, err
	}
	o := &Owner{d: d, Writer: d.SpiceDB.NewWriter(where.Cursor), schema: stored, newest: newest}
	cursor := where.Cursor
	if !cursor.Exists() {
		state, err := d.Log.State(ctx)
		if err != nil {
			return nil, err
		}
		cursor = spicedb.Cursor{Log: state.ID, Batch: NewBatchID(), Phase: spicedb.Rebuilding}
	}
	revision, err := o.Writer.Write(ctx, nil, cursor)
	if err != nil {
		return nil, err
	}
	// The writer before may still be finishing with the ledger. That ends soon,
	// because it can commit no more batches.
	const tries = 10
	for range tries {
		if err = o.recover(ctx, revision); !errors.Is(err, stream.ErrConflict) {
			break
		}
	}
	if !where.Cursor.Exists() {
		o.Diverged = "SpiceDB has no cursor"
	}
	if o.Checkpoint.Exists() && o.Checkpoint.Version < ledger.Version {
		o.Diverged = "an earlier release wrote the ledger"
	}
	// What earlier writers left is settled now, or never committed. It must not keep a small journal full.
	if err == nil && o.Diverged == "" && d.Sizes.Journal > 0 {
		err = d.Journal.Trim(ctx, journalEnd)
	}
	return o, err
}

// Writable lets a backlog under an earlier policy pass a schema that has moved on.
// It drops the tuples that neither that schema nor the newest policy has room for.
func (o *Owner) Writable(under policylog.Ref, updates []tuple.Update) []tuple.Update {
	if under.Sequence >= o.newest.Sequence {
		return updates
	}
	return slices.DeleteFunc(updates, func(u tuple.Update) bool {
		return !u.Delete && !o.newest.Policy.Holds(u.Tuple) && !o.schema.Takes(o.d.SpiceDB.Namespace(), u.Tuple)
	})
}

func (o *Owner) recover(ctx context.Context, revision spicedb.Revision) (err error) {
	if o.Checkpoint, err = o.d.Ledger.Checkpoint(ctx); err != nil {
		return err
	}
	switch cursor := o.Writer.Cursor(); {
	case cursor.Phase == spicedb.Rebuilding || o.Checkpoint.Rebuilding:
		o.Diverged = "a replay did not finish"
	case !o.Checkpoint.Exists():
		o.Diverged = "the ledger is gone"
	case o.Checkpoint.LetterStore != o.d.Letters.ID:
		o.Diverged = "the dead letters are gone"
	}
	if o.Diverged != "" {
		return nil
	}
	cursor := o.Writer.Cursor()
	if cursor.Sequence < o.Checkpoint.Sequence || cursor.Phase == spicedb.InPieces && cursor.Batch == o.Checkpoint.Batch {
		o.Diverged = "SpiceDB was rolled back"
		return nil
	}
	unsettled, err := o.d.Journal.Between(ctx, o.Checkpoint, cursor.Batch)
	if unsettled == nil {
		if err == nil {
			o.Diverged = "SpiceDB and the ledger do not match"
		}
		return err
	}
	if cursor.Phase == spicedb.InPieces {
		pieces := o.Writable(unsettled.Checkpoint.Policy, unsettled.Pieces)
		// Format 1 does not say under which policy they were made.
		if o.newest.Sequence == 0 {
			pieces = slices.DeleteFunc(pieces, func(u tuple.Update) bool { return !u.Delete && !o.newest.Policy.Holds(u.Tuple) })
		}
		if revision, err = o.WriteWhatFits(ctx, pieces, cursor, CursorAt(unsettled.Checkpoint)); err != nil {
			return err
		}
	}
	unsettled.Checkpoint.Step, unsettled.Checkpoint.Token = o.Writer.Cursor().Step, string(revision)
	return o.redo(ctx, *unsettled)
}

// redo writes every key of the batch again, whether or not it was written before.
// That moves each revision on, so no stale writer's compare-and-swap can succeed.
func (o *Owner) redo(ctx context.Context, batch ledger.Batch) error {
	// Only the leader accepts this write, so reads anchored on it cannot be stale.
	o.Checkpoint.RecordsAhead = len(batch.Records) > 0
	if err := o.d.Ledger.SetCheckpoint(ctx, &o.Checkpoint); err != nil {
		return err
	}
	records, err := o.d.Ledger.Get(ctx, slices.Collect(maps.Keys(batch.Records)), o.Checkpoint.Revision)
	if err != nil {
		return err
	}
	var letters []stream.Entry
	for i := range records {
		records[i].Record = batch.Records[records[i].ID]
		if class, key := record.SplitKey(records[i].ID); class == record.DeadLetters {
			letter, err := o.d.Letters.Get(ctx, key)
			if err != nil {
				return err
			}
			letter.Value = records[i].Record
			letters = append(letters, letter)
		}
	}
	if err := o.confirm(ctx); err != nil {
		return err
	}
	// That read can be a moment behind. But a successor writes the checkpoint before any record.
	if len(records) > 0 {
		if err := o.d.Ledger.SetCheckpoint(ctx, &o.Checkpoint); err != nil {
			return err
		}
	}
	return o.Settle(ctx, records, letters, batch.Checkpoint)
}

// confirm checks that the cursor is still ours. Revisions that were read before
// it are safe to swap on; later ones could be a successor's.
func (o *Owner) confirm(ctx context.Context) error {
	mine := o.Writer.Cursor()
	cursor, err := o.d.SpiceDB.ReadCursor(ctx, "", mine.Step)
	if err == nil && cursor != mine {
		err = spicedb.ErrFenced
	}
	return err
}

// Settle writes what SpiceDB already holds to the ledger and the dead letters,
// updating the entries' revisions, and then moves the checkpoint.
func (o *Owner) Settle(ctx context.Context, records []ledger.Entry, letters []stream.Entry, next ledger.Checkpoint) error {
	if err := o.d.Ledger.Put(ctx, records); err != nil {
		return fmt.Errorf("writing the ledger: %w", err)
	}
	if err := o.d.Letters.Put(ctx, letters); err != nil {
		return fmt.Errorf("storing dead letters: %w", err)
	}
	next.Revision, next.RecordsAhead = o.Checkpoint.Revision, false
	if err := o.d.Ledger.SetCheckpoint(ctx, &next); err != nil {
		return fmt.Errorf("writing the checkpoint: %w", err)
	}
	o.Checkpoint = next
	o.d.Announce(deployment.Progress{Checkpoint: next})
	return nil
}
