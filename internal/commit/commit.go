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

	"github.com/relsync/relsync/internal/deadletter"
	"github.com/relsync/relsync/internal/deployment"
	"github.com/relsync/relsync/internal/ledger"
	"github.com/relsync/relsync/internal/names"
	"github.com/relsync/relsync/internal/stream"
	"github.com/relsync/relsync/policy"
	"github.com/relsync/relsync/spicedb"
	"github.com/relsync/relsync/translator"
)

// Owner is the right to write. Writer belongs to the goroutine that writes
// SpiceDB, and Checkpoint to the one that writes the ledger.
type Owner struct {
	Writer     *spicedb.Writer
	Checkpoint ledger.Checkpoint
	// Diverged says why SpiceDB and the ledger must be rebuilt from the log, or is empty.
	Diverged string

	d *deployment.Deployment
}

// NewBatchID returns a name for a journal entry.
func NewBatchID() string { return rand.Text()[:16] }

// CursorAt returns the cursor that goes with a checkpoint.
func CursorAt(c ledger.Checkpoint) spicedb.Cursor {
	return spicedb.Cursor{Log: c.Log, Sequence: c.Sequence, Time: c.Time, Batch: c.Batch, Phase: spicedb.Settled}
}

// Take moves the cursor in place, so that no earlier writer can write again,
// and brings the ledger up to it.
func Take(ctx context.Context, d *deployment.Deployment, where deployment.Where) (*Owner, error) {
	o := &Owner{d: d, Writer: d.SpiceDB.NewWriter(where.Cursor)}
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
	return o, err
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
	unsettled, err := o.unsettled(ctx)
	if err != nil || o.Diverged != "" {
		return err
	}
	merged := ledger.Batch{Checkpoint: o.Checkpoint, Records: map[string]translator.Record{}, Letters: map[uint64]deadletter.Letter{}}
	for _, batch := range unsettled {
		merged.Checkpoint, merged.Pieces = batch.Checkpoint, batch.Pieces
		maps.Copy(merged.Records, batch.Records)
		maps.Copy(merged.Letters, batch.Letters)
	}
	if cursor := o.Writer.Cursor(); cursor.Phase == spicedb.InPieces {
		pieces := slices.DeleteFunc(merged.Pieces, func(u translator.Update) bool { return !u.Delete && !o.inPolicy(u.Tuple) })
		if revision, err = o.Writer.WritePieces(ctx, pieces, cursor, CursorAt(merged.Checkpoint)); err != nil {
			return err
		}
	}
	merged.Checkpoint.Step, merged.Checkpoint.Token = o.Writer.Cursor().Step, string(revision)
	return o.redo(ctx, merged)
}

// inPolicy reports whether a tuple that an earlier policy gave can still be written.
func (o *Owner) inPolicy(t translator.Tuple) bool {
	kind := o.d.Policy.Type(t.Resource.Type)
	if kind == nil || kind.Relation(t.Relation) == nil || t.Caveat != "" && len(o.d.Policy.SpecifierKeys()) == 0 {
		return false
	}
	return slices.Contains(kind.Relation(t.Relation).Targets, policy.Target{Type: t.Subject.Type, Relation: t.SubjectRelation, Wildcard: t.Subject.ID == names.Any})
}

// unsettled follows the journal back from the cursor to the checkpoint.
func (o *Owner) unsettled(ctx context.Context) ([]*ledger.Batch, error) {
	cursor := o.Writer.Cursor()
	if cursor.Sequence < o.Checkpoint.Sequence || cursor.Phase == spicedb.InPieces && cursor.Batch == o.Checkpoint.Batch {
		o.Diverged = "SpiceDB was rolled back"
		return nil, nil
	}
	var batches []*ledger.Batch
	for id := cursor.Batch; id != o.Checkpoint.Batch; {
		batch, err := o.d.Journal.Read(ctx, id)
		if err != nil {
			return nil, err
		}
		if batch == nil {
			o.Diverged = "SpiceDB and the ledger do not match"
			return nil, nil
		}
		batches, id = append(batches, batch), batch.Previous
	}
	slices.Reverse(batches)
	return batches, nil
}

// redo writes every key of the batch again, whether or not it was written before.
// That moves each revision on, so no stale writer's compare-and-swap can succeed.
func (o *Owner) redo(ctx context.Context, batch ledger.Batch) error {
	// Only the leader accepts this write, so reads anchored on it cannot be stale.
	if err := o.d.Ledger.SetCheckpoint(ctx, &o.Checkpoint); err != nil {
		return err
	}
	records, err := o.d.Ledger.Get(ctx, slices.Collect(maps.Keys(batch.Records)), o.Checkpoint.Revision)
	if err != nil {
		return err
	}
	for i := range records {
		records[i].Record = batch.Records[records[i].ID]
	}
	var letters []stream.Entry
	for sequence, letter := range batch.Letters {
		stored, err := o.d.Letters.Get(ctx, deadletter.Key(sequence))
		if err != nil {
			return err
		}
		letters = append(letters, letter.Entry(stored.Revision))
	}
	if err := o.confirm(ctx); err != nil {
		return err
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
	next.Revision = o.Checkpoint.Revision
	if err := o.d.Ledger.SetCheckpoint(ctx, &next); err != nil {
		return fmt.Errorf("writing the checkpoint: %w", err)
	}
	o.Checkpoint = next
	o.d.Announce(deployment.Progress{Checkpoint: next})
	return nil
}
