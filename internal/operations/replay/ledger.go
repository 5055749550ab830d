package replay

import (
	"bytes"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/stores/eventlog"
	"github.com/relsync/relsync/internal/stores/ledger"
	"github.com/relsync/relsync/internal/stores/policylog"
	"github.com/relsync/relsync/internal/stores/scratch"
	"github.com/relsync/relsync/internal/stores/spicedb"
)

// ledgerCopy is the ledger as far as it has been read.
type ledgerCopy struct {
	space      *scratch.Space
	checkpoint ledger.Checkpoint
	// revision is the highest that has been read, and count how many entries have.
	revision, count uint64
}

func (r *Replay) copyLedger(ctx context.Context) error {
	var classes []record.Class
	if r.options.tuplesOnly {
		classes = []record.Class{record.Records, record.TuplePages, record.Blobs}
	}
	c := &r.ledger
	return r.d.Ledger.Each(ctx, c.revision+1, func(entry ledger.Entry) error {
		if c.revision, c.count = entry.Revision, c.count+1; c.count%1000 == 0 {
			r.options.Progress("reading the ledger", c.count, 0)
		}
		return c.space.Set(entry.ID, withRevision(entry))
	}, classes...)
}

// readLedger returns the state that the ledger holds, or nil if it holds none whole.
//
// Workers go on writing meanwhile, so the copy is a blur. But it holds all up to the
// checkpoint, and nothing past the cursor that is read after it. The journal has
// every key that changed between the two, and so makes it the state at that cursor.
func (r *Replay) readLedger(ctx context.Context) (*State, error) {
	for {
		checkpoint, busy, err := r.readPositions(ctx)
		if err != nil {
			return nil, err
		}
		cursor := r.view.Cursor
		var unsettled *ledger.Batch
		if checkpoint.Exists() && !checkpoint.Rebuilding && cursor.Log == checkpoint.Log && cursor.Sequence >= checkpoint.Sequence {
			if unsettled, err = r.d.Journal.Between(ctx, checkpoint, cursor.Batch); err != nil {
				return nil, err
			}
		}
		if r.exact = unsettled != nil && cursor.Phase == spicedb.Settled; r.exact {
			return r.fromLedger(ctx, unsettled)
		}
		now, err := r.d.Ledger.Checkpoint(ctx)
		if err != nil {
			return nil, err
		}
		// A write in pieces, or a rebuild, is waited out for as long as someone is at it.
		if midway := cursor.Exists() && cursor.Phase != spicedb.Settled || checkpoint.Rebuilding; now.Revision == checkpoint.Revision && (!busy || !midway) {
			if unsettled == nil && checkpoint.Exists() && !checkpoint.Rebuilding {
				unsettled, err = r.findTornBatch(ctx, checkpoint)
			}
			if unsettled == nil || err != nil {
				return nil, err
			}
			return r.fromLedger(ctx, unsettled)
		}
		select {
		case <-ctx.Done():
			return nil, errors.Join(errors.New("a write in pieces has not finished"), ctx.Err())
		case <-time.After(20 * time.Millisecond):
		}
	}
}

// readPositions brings the copy up to a checkpoint, and then takes a view of SpiceDB.
func (r *Replay) readPositions(ctx context.Context) (checkpoint ledger.Checkpoint, busy bool, err error) {
	if err := r.copyLedger(ctx); err != nil {
		return checkpoint, false, err
	}
	holder, err := r.d.Lease.Holder(ctx)
	if err != nil {
		return checkpoint, false, err
	}
	if checkpoint, err = r.d.Ledger.Checkpoint(ctx); err != nil {
		return checkpoint, false, err
	}
	if err := r.copyLedger(ctx); err != nil {
		return checkpoint, false, err
	}
	if _, err := r.d.Ledger.Size(ctx); err != nil {
		return checkpoint, false, err
	}
	if r.ledger.checkpoint = checkpoint; !r.options.exclusive {
		r.d.SpiceDB.NoteWrite(checkpoint.Step, "")
	}
	r.view, err = r.d.Schema.TakeView(ctx, checkpoint.Step)
	return checkpoint, holder.Name != "" && !r.options.exclusive, err
}

// findTornBatch is for a ledger whose cursor is gone. If a worker died while it settled
// a batch, that batch is the one in the journal that has all that is past the checkpoint.
func (r *Replay) findTornBatch(ctx context.Context, checkpoint ledger.Checkpoint) (*ledger.Batch, error) {
	if checkpoint.RecordsAhead {
		return nil, nil
	} else if r.ledger.revision <= checkpoint.Revision {
		return &ledger.Batch{Checkpoint: checkpoint}, nil
	}
	var torn []ledger.Entry
	err := r.d.Ledger.Each(ctx, checkpoint.Revision+1, func(entry ledger.Entry) error { torn = append(torn, entry); return nil })
	batches, journalErr := r.d.Journal.After(ctx, checkpoint)
	if err = errors.Join(err, journalErr); err != nil {
		return nil, err
	}
	for _, batch := range batches {
		if !slices.ContainsFunc(torn, func(e ledger.Entry) bool {
			value, found := batch.Records[e.ID]
			return !found || !bytes.Equal(value, e.Record)
		}) {
			return batch, nil
		}
	}
	return nil, nil
}

func (r *Replay) fromLedger(ctx context.Context, unsettled *ledger.Batch) (*State, error) {
	s := &State{At: unsettled.Checkpoint.Clone(), top: r.db.NewSpace(), base: r.ledger.space}
	switch err := r.d.Log.Continues(ctx, s.At.Position); {
	case errors.Is(err, eventlog.ErrRecreated), r.options.Distrust:
		r.exact = false
		return nil, nil
	case err != nil && !errors.Is(err, eventlog.ErrCut):
		return nil, err
	}
	err := s.Put(unsettled.Records)
	if err != nil || s.At.Version < ledger.Version {
		return s, err
	}
	state := s.Edit()
	if s.Policy, err = policylog.Decode(state.Blob(policylog.Blob)); errors.Is(err, policylog.ErrDamaged) {
		r.exact = false
		return nil, state.Err()
	}
	return s, err
}
