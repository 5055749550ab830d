package worker

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/relsync/relsync/internal/stores/commit"
	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/stores/spicedb"
)

// writer is the third stage. It commits one batch at a time to SpiceDB.
type writer struct {
	in  <-chan *batch
	out chan<- *batch

	sealer  sealer
	spiceDB *spicedb.Writer
	// These return SpiceDB's limit on updates and NATS's on bytes, which can change in a session.
	capacity   func() int
	maxPayload func() int64
	announce   func(deployment.Announcement)

	progress      *progress
	suspects      *suspects
	importBackoff *importBackoff
	observer      observer
}

func (w *writer) run(ctx context.Context) error {
	defer close(w.out)
	for b := range w.in {
		took, err := w.write(ctx, b)
		if err != nil {
			return err
		}
		select {
		case w.out <- b:
			w.awaitCallers(b, took)
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}

// write commits a batch and makes that known. It returns how long SpiceDB took.
func (w *writer) write(ctx context.Context, b *batch) (time.Duration, error) {
	if err := b.checkRecordSizes(w.maxPayload()); err != nil {
		return 0, w.suspects.narrow(b, err)
	}
	if err := w.sealer.seal(ctx, b); err != nil {
		return 0, err
	}
	started := time.Now()
	revision, err := w.commit(ctx, b)
	w.observer.traceWrite(b, started, err)
	if errors.Is(err, spicedb.ErrRefused) && len(b.updates) > 0 {
		return 0, w.suspects.narrow(b, err)
	}
	if err != nil {
		return 0, err
	}
	b.step = w.spiceDB.Cursor().Step
	b.token = string(revision)
	took := time.Since(started)

	// Servers must hear of the write before anyone can learn from the ledger that it is applied.
	w.announce(deployment.Announcement{Checkpoint: b.committedCheckpoint(), Unsettled: true})
	w.suspects.forgetIfPassed(b.checkpoint.Sequence)
	w.observer.reportCommitted(b, took)
	return took, nil
}

// commit writes a batch's tuples and the cursor that names it.
func (w *writer) commit(ctx context.Context, b *batch) (spicedb.Revision, error) {
	next := commit.CursorAt(b.checkpoint)
	switch {
	case b.goesAsImport(w.capacity()):
		revision, err := w.spiceDB.BulkCreate(ctx, b.updates, next)
		if errors.Is(err, spicedb.ErrNotImported) {
			w.importBackoff.noteFailure(b)
		}
		return revision, err
	case b.kind == oversized:
		during := w.spiceDB.Cursor()
		during.Batch = next.Batch
		during.Phase = spicedb.InPieces
		return w.spiceDB.WritePieces(ctx, b.updates, during, next)
	default:
		return w.spiceDB.Write(ctx, b.updates, next)
	}
}

// awaitCallers is a group commit for callers that each wait for an answer before they send again.
// Left alone, they split into two halves that alternate, and each half pays for a whole write. So
// the next write waits, for no longer than the last one took, until most of those who have just
// been answered are back. Published events have no callers, so they cause no wait.
func (w *writer) awaitCallers(b *batch, took time.Duration) {
	const (
		minCallers   = 8
		maxEvents    = 256
		maxWait      = 8 * time.Millisecond
		pollInterval = 100 * time.Microsecond
	)
	if b.callers < minCallers || len(b.events) > maxEvents {
		return
	}
	mostCallers := uint64(b.callers) * 7 / 8
	target := w.progress.lastRead.Load() + mostCallers
	deadline := time.Now().Add(min(took, maxWait))
	for w.progress.lastRead.Load() < target && time.Now().Before(deadline) {
		time.Sleep(pollInterval)
	}
}

// importBackoff keeps batches from going as imports for a while after one has failed. An import
// fails on a tuple that is not new, and where there is one, more are likely. The next session folds
// the same events again, into ordinary writes.
type importBackoff struct {
	// until is the sequence after which a batch may be an import again.
	until atomic.Uint64
}

func (i *importBackoff) noteFailure(failed *batch) {
	// The wait is as many events as this many batches of the same size have.
	const batches = 20
	i.until.Store(failed.checkpoint.Sequence + batches*uint64(len(failed.events)))
}

// allowsAfter reports whether the batch that follows a sequence may be an import.
func (i *importBackoff) allowsAfter(sequence uint64) bool { return sequence >= i.until.Load() }
