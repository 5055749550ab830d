package commit

import (
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/stores/ledger"
	"github.com/relsync/relsync/internal/stores/policylog"
	"github.com/relsync/relsync/internal/stores/spicedb"
	"github.com/relsync/relsync/internal/stores/stream"
)

// Take makes its caller the only writer, and brings the ledger up to SpiceDB. It is given the
// cursor as last read, and the log's newest policy.
func Take(ctx context.Context, stores Stores, found spicedb.Cursor, newest *policylog.Version) (*Owner, error) {
	storedSchema, err := stores.SpiceDB.Schema(ctx)
	if err != nil {
		return nil, err
	}
	// This is read before the cursor is ours. A worker that takes over from us then writes only after
	// this point, so the trim below cannot remove its entries.
	journalEnd, err := stores.Journal.End(ctx)
	if err != nil {
		return nil, err
	}
	o := &Owner{Writer: stores.SpiceDB.NewWriter(found), stores: stores, schema: storedSchema, newest: newest}
	revision, err := o.fence(ctx, found)
	if err != nil {
		return nil, err
	}
	if err := o.recoverDespiteConflicts(ctx, revision); err != nil {
		return nil, err
	}

	// These cause the other divergences, so they are reported in their place.
	switch {
	case o.Checkpoint.Exists() && o.Checkpoint.IsFormat1():
		o.Divergence = LedgerOutdated
	case !found.Exists():
		o.Divergence = NoCursor
	case found.HasStrays():
		o.Divergence = StrayCursors
	}

	// What earlier writers left in the journal is settled by now, or never committed. It must not
	// keep a small journal full.
	if o.Divergence == Consistent && stores.JournalLimit > 0 {
		if err := stores.Journal.Trim(ctx, journalEnd); err != nil {
			return nil, err
		}
	}
	return o, nil
}

// fence writes the cursor again at the same place in the log. That counts as a step, so the cursor
// that earlier writers require is gone.
func (o *Owner) fence(ctx context.Context, found spicedb.Cursor) (spicedb.Revision, error) {
	if found.Exists() {
		return o.Writer.Write(ctx, nil, found)
	}
	log, err := o.stores.Log.State(ctx)
	if err != nil {
		return "", err
	}
	first := spicedb.Cursor{Log: log.ID, Batch: NewBatchID(), Phase: spicedb.Rebuilding}
	return o.Writer.Write(ctx, nil, first)
}

// recoverDespiteConflicts allows for the writer before, which may still be settling its last
// batches. That ends soon, because it can commit no more.
func (o *Owner) recoverDespiteConflicts(ctx context.Context, revision spicedb.Revision) error {
	const tries = 10
	var err error
	for range tries {
		err = o.recover(ctx, revision)
		if !errors.Is(err, stream.ErrConflict) {
			break
		}
	}
	return err
}

// recover finishes the batches between the checkpoint and the cursor, or else sets the Divergence.
// The revision is that of the write that took the cursor.
func (o *Owner) recover(ctx context.Context, revision spicedb.Revision) error {
	checkpoint, err := o.stores.Ledger.Checkpoint(ctx)
	if err != nil {
		return err
	}
	o.Checkpoint = checkpoint
	o.checked = checkpoint.Checked
	letters, err := ledger.ReadLetterMirror(ctx, o.stores.Letters)
	if err != nil {
		return err
	}
	cursor := o.Writer.Cursor()
	o.Divergence = o.findDivergence(cursor, letters)
	if o.Divergence != Consistent {
		return nil
	}

	unsettled, err := o.stores.Journal.Between(ctx, checkpoint, cursor.Batch)
	if err != nil {
		return err
	}
	if unsettled == nil {
		o.Divergence = NoJournalPath
		return nil
	}
	if hasStrayLetters(letters, checkpoint, unsettled) {
		o.Divergence = StrayLetters
		return nil
	}
	o.Checkpoint.LetterMirror = letters
	if cursor.Phase == spicedb.InPieces {
		revision, err = o.finishPieces(ctx, unsettled, cursor)
		if err != nil {
			return err
		}
	}
	unsettled.Checkpoint.Step = o.Writer.Cursor().Step
	unsettled.Checkpoint.Token = string(revision)
	err = o.redo(ctx, *unsettled)
	if errors.Is(err, ledger.ErrStrayWrite) {
		o.Divergence = StrayWrite
		return nil
	}
	return err
}

// hasStrayLetters reports whether the bucket of dead letters has had a write that no batch explains.
func hasStrayLetters(found ledger.LetterMirror, checkpoint ledger.Checkpoint, unsettled *ledger.Batch) bool {
	if checkpoint.Version < ledger.Version || found == checkpoint.LetterMirror {
		return false
	}
	for key := range unsettled.Records {
		if class, _ := record.SplitKey(key); class == record.DeadLetters {
			return false
		}
	}
	return true
}

// findDivergence looks for a difference between the stores that the journal cannot close.
func (o *Owner) findDivergence(cursor spicedb.Cursor, letters ledger.LetterMirror) Divergence {
	checkpoint := o.Checkpoint
	switch {
	case cursor.Phase == spicedb.Rebuilding || checkpoint.Rebuilding:
		return RebuildUnfinished
	case !checkpoint.Exists() || !o.stores.Ledger.IsBucketOf(checkpoint):
		return LedgerGone
	case letters.HasLost(checkpoint):
		return LettersGone
	case cursor.Sequence < checkpoint.Sequence:
		return SpiceDBRolledBack
	case cursor.Phase == spicedb.InPieces && cursor.Batch == checkpoint.Batch:
		// The ledger has settled this batch, so SpiceDB once had all of its pieces.
		return SpiceDBRolledBack
	}
	return Consistent
}

// finishPieces writes all the tuples of an event that was interrupted between two of its writes.
func (o *Owner) finishPieces(ctx context.Context, batch *ledger.Batch, during spicedb.Cursor) (spicedb.Revision, error) {
	pieces := o.Writable(batch.Checkpoint.Policy, batch.Pieces)
	// A log of format 1 has no policy, so it is not known under which one the pieces were made.
	if o.newest.Sequence == 0 {
		pieces = slices.DeleteFunc(pieces, o.addsOutsideNewestPolicy)
	}
	return o.WriteWhatFits(ctx, pieces, during, CursorAt(batch.Checkpoint))
}

// redo writes every key of the batch again, whether or not it was written before. That moves each
// revision on, so that no compare-and-swap of an earlier writer can succeed.
func (o *Owner) redo(ctx context.Context, batch ledger.Batch) error {
	// Only NATS's leader accepts this write, so the reads that require its revision cannot be stale.
	o.Checkpoint.RecordsAhead = len(batch.Records) > 0
	if err := o.stores.Ledger.SetCheckpoint(ctx, &o.Checkpoint); err != nil {
		return err
	}
	records, letters, err := o.readRevisions(ctx, batch)
	if err != nil {
		return err
	}
	// If we have been replaced meanwhile, those revisions could be a successor's, and swapping on
	// them would overwrite its records. They are safe if the cursor is ours after they were read.
	if err := o.checkCursorIsOurs(ctx); err != nil {
		return err
	}
	// The read of the cursor can be a moment behind. But a successor writes the checkpoint before
	// any record, so this compare-and-swap fails if one has begun.
	if len(records) > 0 {
		if err := o.stores.Ledger.SetCheckpoint(ctx, &o.Checkpoint); err != nil {
			return err
		}
	}
	return o.Settle(ctx, records, letters, batch.Checkpoint)
}

// readRevisions returns the batch's records and letters, each with the revision that it replaces.
func (o *Owner) readRevisions(ctx context.Context, batch ledger.Batch) ([]ledger.Entry, []stream.Entry, error) {
	keys := slices.Collect(maps.Keys(batch.Records))
	records, err := o.stores.Ledger.Get(ctx, keys, o.Checkpoint.Revision)
	if err != nil {
		return nil, nil, err
	}
	var letters []stream.Entry
	for i := range records {
		entry := &records[i]
		entry.Record = batch.Records[entry.ID]
		class, name := record.SplitKey(entry.ID)
		if class != record.DeadLetters {
			continue
		}
		letter, err := o.stores.Letters.Get(ctx, name)
		if err != nil {
			return nil, nil, err
		}
		letter.Value = entry.Record
		letters = append(letters, letter)
	}
	return records, letters, nil
}

func (o *Owner) checkCursorIsOurs(ctx context.Context) error {
	ours := o.Writer.Cursor()
	stored, err := o.stores.SpiceDB.ReadCursor(ctx, "", ours.Step)
	if err != nil {
		return err
	}
	if stored != ours {
		return spicedb.ErrFenced
	}
	return nil
}
