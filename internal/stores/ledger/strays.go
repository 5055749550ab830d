package ledger

import (
	"context"
	"errors"
)

// A worker that has been replaced can wake up and go on writing records. Each write is a compare-and-swap,
// but that stops it only at keys which its successor has written since. In a rebuild, or after the bucket
// was deleted, there are others. NATS cannot refuse such a stray write, so relsync makes sure that it
// never counts.
//
// Revisions rise by one with each write to the bucket, and a writer learns those of its own. So it can
// tell when someone else's has come between. The checkpoint says up to which revision there was none.
// Any record after that must be explained by the journal. If one is not, the ledger is not used, and the
// state comes from a snapshot or the log.

// ErrStrayWrite means that the ledger has a record which its rightful writer did not write.
var ErrStrayWrite = errors.New("a process that had been replaced has written to the ledger")

// anyRecord matches every key of the state, and no other.
const anyRecord = "*.>"

// FirstRecordAfter returns the lowest revision after one that any record has, or 0.
func (l *Ledger) FirstRecordAfter(ctx context.Context, revision uint64) (uint64, error) {
	return l.bucket.FirstRevision(ctx, revision+1, anyRecord)
}

// IsBucketOf reports whether a checkpoint was written for this bucket, and not for an earlier one of its name.
func (l *Ledger) IsBucketOf(c Checkpoint) bool {
	return c.LedgerStore == "" || c.LedgerStore == l.bucket.ID
}
