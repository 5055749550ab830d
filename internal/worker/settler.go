package worker

import (
	"context"

	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/stores/commit"
	"github.com/relsync/relsync/internal/stores/ledger"
	"github.com/relsync/relsync/internal/stores/stream"
)

// settler is the last stage. It copies committed batches into the ledger and the dead letters.
type settler struct {
	in       <-chan *batch
	owner    *commit.Owner
	progress *progress
	metrics  *metrics
	watchdog *watchdog
}

func (s *settler) run(ctx context.Context) error {
	for b := range s.in {
		if err := s.settle(ctx, b); err != nil {
			return err
		}
	}
	return nil
}

func (s *settler) settle(ctx context.Context, b *batch) error {
	records := make([]ledger.Entry, len(b.pending))
	var letters []stream.Entry
	var pendingLetters []*pendingRecord
	for i, pending := range b.pending {
		// pending.value may be that of a later batch already.
		value := b.Records()[pending.key]
		records[i] = ledger.Entry{ID: pending.key, Record: value, Revision: pending.ledgerRevision}
		class, name := record.SplitKey(pending.key)
		if class == record.DeadLetters {
			letters = append(letters, stream.Entry{Key: name, Value: value, Revision: pending.letterRevision})
			pendingLetters = append(pendingLetters, pending)
		}
	}
	checkpoint := b.committedCheckpoint()
	if err := s.owner.Settle(ctx, records, letters, checkpoint); err != nil {
		return err
	}

	// A later batch that changes the same records replaces these new revisions.
	for i, pending := range b.pending {
		pending.ledgerRevision = records[i].Revision
	}
	for i, pending := range pendingLetters {
		pending.letterRevision = letters[i].Revision
	}
	// The checkpoint must be out before the batch counts as settled. The folder then forgets the
	// batch, and relies on the checkpoint to read nothing older.
	s.progress.settled.Store(&settlement{checkpoint: s.owner.Checkpoint, journalStart: b.journalStart})
	s.metrics.setLetters(checkpoint)
	s.watchdog.noteFinished()
	close(b.settled)
	return nil
}
