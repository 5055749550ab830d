package commit

import (
	"context"
	"fmt"

	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/stores/ledger"
	"github.com/relsync/relsync/internal/stores/stream"
)

// Settle takes steps 3 and 4 for a batch that SpiceDB already holds. Each record and letter comes
// with the revision that it replaces, and is left with its new one.
func (o *Owner) Settle(
	ctx context.Context, records []ledger.Entry, letters []stream.Entry, next ledger.Checkpoint,
) error {
	if err := o.PutRecords(ctx, records); err != nil {
		return fmt.Errorf("writing the ledger: %w", err)
	}
	mirror, err := o.putLetters(ctx, letters)
	if err != nil {
		return fmt.Errorf("storing dead letters: %w", err)
	}
	next.LetterMirror = mirror
	next.Checked = o.checked
	next.Revision = o.Checkpoint.Revision
	next.RecordsAhead = false
	if err := o.stores.Ledger.SetCheckpoint(ctx, &next); err != nil {
		return fmt.Errorf("writing the checkpoint: %w", err)
	}
	o.Checkpoint = next
	if err := o.noteOwnWrite(ctx, next.Revision); err != nil {
		return err
	}
	o.stores.Announce(deployment.Announcement{Checkpoint: next})
	return nil
}

// PutRecords writes records. It fails with ledger.ErrStrayWrite if anyone else has written one since
// the owner's last.
func (o *Owner) PutRecords(ctx context.Context, records []ledger.Entry) error {
	if err := o.stores.Ledger.Put(ctx, records); err != nil {
		return err
	}
	for _, written := range records {
		if err := o.noteOwnWrite(ctx, written.Revision); err != nil {
			return err
		}
	}
	return nil
}

// MarkCheckedUpTo says that the owner has read the whole ledger up to a revision, and is going to put right
// whatever it found there.
func (o *Owner) MarkCheckedUpTo(revision uint64) { o.checked = revision }

// noteOwnWrite checks the revisions that were skipped before one of the owner's. Usually there are none.
func (o *Owner) noteOwnWrite(ctx context.Context, revision uint64) error {
	if revision > o.checked+1 {
		// They may be those of the keys that are no part of the state, or have been overwritten since.
		first, err := o.stores.Ledger.FirstRecordAfter(ctx, o.checked)
		if err != nil {
			return err
		}
		if first != 0 && first < revision {
			return ledger.ErrStrayWrite
		}
	}
	o.checked = revision
	return nil
}

// putLetters writes to the bucket of dead letters, and returns what that should hold afterwards.
func (o *Owner) putLetters(ctx context.Context, letters []stream.Entry) (ledger.LetterMirror, error) {
	mirror := o.Checkpoint.LetterMirror
	for _, letter := range letters {
		if letter.Revision == 0 {
			mirror.LetterKeys++
		}
	}
	// Anyone else's write makes the bucket's last revision higher than this, and so shows.
	mirror.LetterRevision += uint64(len(letters))
	return mirror, o.stores.Letters.Put(ctx, letters)
}

// AdoptLetters takes the bucket of dead letters as it is now. The caller is about to put right what
// it holds.
func (o *Owner) AdoptLetters(ctx context.Context) error {
	found, err := ledger.ReadLetterMirror(ctx, o.stores.Letters)
	if err != nil {
		return err
	}
	o.Checkpoint.LetterMirror = found
	return nil
}
