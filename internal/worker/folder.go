package worker

import (
	"context"
	"sync"
	"time"

	"github.com/relsync/relsync/internal/stores/eventlog"
	"github.com/relsync/relsync/internal/stores/fold"
	"github.com/relsync/relsync/internal/stores/ledger"
	"github.com/relsync/relsync/internal/stores/spicedb"
)

// backlogPause is how long a batch waits for the next event of a backlog.
const backlogPause = 50 * time.Millisecond

// folder is the second stage. It folds entries into the open batch while the writer is busy with
// the batch before.
type folder struct {
	in  *entryQueue
	out chan<- *batch

	stepper fold.Stepper
	state   *pendingState
	sealer  sealer
	// spiceDB is asked only what fits in a write, and whether it takes imports.
	spiceDB *spicedb.Client
	// journalLimit is how many bytes the journal may hold, or 0 if it has no limit.
	journalLimit int64

	progress      *progress
	suspects      *suspects
	importBackoff *importBackoff
	learnCapacity *sync.Once
	watchdog      *watchdog
}

// run lets the open batch go as soon as the writer is free and nothing is waiting, in the queue or
// in the log. So a lone event goes at once, and a backlog fills batches.
func (f *folder) run(ctx context.Context) error {
	defer close(f.out)
	// Entries are large, so all chunks share one buffer.
	var chunk []fold.Entry
	hasPaused := false
	for {
		// A channel that is left nil disables its case of the select.
		var toWriter chan<- *batch
		var pauseOver <-chan time.Time
		open := f.state.openBatch()
		switch {
		case open.isEmpty() || !f.in.isEmpty():
			// There is nothing to send, or more to fold first.
		case f.hasBacklogAfter(open) && !hasPaused:
			pauseOver = time.After(backlogPause)
		default:
			toWriter = f.out
		}

		select {
		case <-pauseOver:
			hasPaused = true
		case toWriter <- open:
			f.openBatchAfter(open.checkpoint)
		case first := <-f.in.entries:
			hasPaused = false
			chunk = f.in.takeChunk(first, chunk)
			if err := f.foldChunk(ctx, chunk); err != nil {
				return err
			}
			clear(chunk)
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// hasBacklogAfter reports whether the log has enough after a batch to fill another write.
func (f *folder) hasBacklogAfter(b *batch) bool {
	return f.progress.logEnd.Load() > b.checkpoint.Sequence+usualWrite
}

func (f *folder) openBatchAfter(previous ledger.Checkpoint) {
	kind := ordinary
	if f.spiceDB.MayImport() && f.importBackoff.allowsAfter(previous.Sequence) {
		kind = importable
	}
	f.state.push(newBatch(previous, kind))
}

// foldChunk folds entries that share one round of reads. It leaves the open batch ready to be sent.
func (f *folder) foldChunk(ctx context.Context, chunk []fold.Entry) error {
	if err := f.state.beginChunk(ctx, chunk, f.progress); err != nil {
		return err
	}
	for i, entry := range chunk {
		if err := f.foldEntry(ctx, entry); err != nil {
			return err
		}
		if f.state.openBatch().kind != oversized {
			continue
		}
		// One such event can take tens of megabytes, so it has the pipeline to itself. The rest of
		// the chunk starts afresh, which frees that memory.
		if err := f.sendAndAwaitSettling(ctx); err != nil {
			return err
		}
		clear(chunk[:i+1])
		return f.foldChunk(ctx, chunk[i+1:])
	}
	return f.state.readRevisions(ctx)
}

// foldEntry adds an entry's result to the open batch, or to a new one if it does not belong there.
func (f *folder) foldEntry(ctx context.Context, entry fold.Entry) error {
	result, err := f.stepper.Step(f.state, entry)
	if err != nil {
		return err
	}
	open := f.state.openBatch()
	// Behind a later stage that is stuck, a trickle of events could be folded for hours.
	if f.progress.checkpoint().Batch == open.previousID {
		f.watchdog.noteLife()
	}
	mustSplit := f.mustSplitBefore(entry, open)
	// To ask SpiceDB for its real limit costs a large request, so that waits until the limit matters.
	if open.isLimitedBy(f.spiceDB.Capacity(), result) {
		f.learnCapacity.Do(func() { f.spiceDB.LearnCapacity(ctx) })
	}
	if mustSplit || !open.fits(result, f.spiceDB.Capacity(), f.journalLimit) {
		if err := f.send(ctx); err != nil {
			return err
		}
		open = f.state.openBatch()
	}
	f.state.noteRecords(result.Records)
	open.add(entry, result)
	if open.needsPieces(f.spiceDB.Capacity()) {
		open.kind = oversized
	}
	return nil
}

// mustSplitBefore reports whether an entry has to start a new batch, whatever its size.
func (f *folder) mustSplitBefore(entry fold.Entry, open *batch) bool {
	if open.isEmpty() {
		return false
	}
	// A batch is under one policy, so that it is known which of its tuples a later schema may lack.
	changesPolicy := entry.Kind == eventlog.Policy && entry.Sequence != open.checkpoint.Policy.Sequence
	return changesPolicy || f.suspects.splitsBefore(entry.Sequence)
}

// send hands the open batch to the writer, and opens the next. It seals the batch first, so that
// the journal is written while the writer is still busy.
func (f *folder) send(ctx context.Context) error {
	b := f.state.openBatch()
	if err := f.state.readRevisions(ctx); err != nil {
		return err
	}
	if err := f.sealer.seal(ctx, b); err != nil {
		return err
	}
	select {
	case f.out <- b:
		f.openBatchAfter(b.checkpoint)
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (f *folder) sendAndAwaitSettling(ctx context.Context) error {
	b := f.state.openBatch()
	if err := f.send(ctx); err != nil {
		return err
	}
	select {
	case <-b.settled:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
