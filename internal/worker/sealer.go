package worker

import (
	"context"

	"github.com/relsync/relsync/internal/core/engine"
	"github.com/relsync/relsync/internal/stores/commit"
	"github.com/relsync/relsync/internal/stores/ledger"
)

// sealer puts batches in the journal. The folder seals a batch that is full, and the writer seals
// one that it was given while there was still room.
type sealer struct {
	journal *ledger.Journal
	owner   *commit.Owner
}

// seal fixes a batch's updates and writes its journal entry, unless that has been done.
func (s sealer) seal(ctx context.Context, b *batch) error {
	if b.isSealed() {
		return nil
	}
	b.updates = s.owner.Writable(b.checkpoint.Policy, b.Updates())
	entry := ledger.Batch{Previous: b.previousID, Checkpoint: b.checkpoint, Records: b.Records()}
	if b.kind == oversized {
		// The next worker needs the tuples if this one dies between two pieces.
		engine.SortByRank(b.policy, b.updates)
		entry.Pieces = b.updates
	}
	start, err := s.journal.Write(ctx, entry)
	if err != nil {
		return err
	}
	b.journalStart = start
	return nil
}
