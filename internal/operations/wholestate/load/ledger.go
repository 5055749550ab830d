package load

import (
	"bytes"
	"context"
	"errors"
	"time"

	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/operations/wholestate/state"
	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/stores/eventlog"
	"github.com/relsync/relsync/internal/stores/ledger"
	"github.com/relsync/relsync/internal/stores/policylog"
	"github.com/relsync/relsync/internal/stores/spicedb"
)

// retryInterval is the pause before the ledger is read again, while another process writes.
const retryInterval = 20 * time.Millisecond

// ledgerRead is what reading the ledger found.
type ledgerRead struct {
	records    *state.LedgerCopy
	extent     Extent
	checkpoint ledger.Checkpoint
	view       deployment.View
	// otherWriter says that another process holds the lease.
	otherWriter bool

	// state is nil, and has no source, if the ledger holds none that can be used.
	state  *state.State
	source Source
}

func (l *Loader) newCopy() *state.LedgerCopy { return state.NewLedgerCopy(l.Scratch.NewSpace()) }

// readLedger brings a copy up to date. If the tuples alone turn out not to be enough, it starts
// again with a new copy.
func (l *Loader) readLedger(ctx context.Context, request Request, records *state.LedgerCopy) (ledgerRead, error) {
	read, err := l.readConsistent(ctx, request, records)
	if err != nil || request.Extent == Everything {
		return read, err
	}
	if read.source == LedgerAtCursor && !read.state.At.IsFormat1() {
		return read, nil
	}
	request.Extent = Everything
	return l.readConsistent(ctx, request, l.newCopy())
}

// readConsistent finds the state at one position.
//
// Workers go on writing meanwhile, so the copy has records of different ages. But it holds every
// change up to the checkpoint, and none past the cursor that is read after it. The journal has each
// key that changed between those two. Laid over the copy, it gives the state at that cursor.
func (l *Loader) readConsistent(ctx context.Context, request Request, records *state.LedgerCopy) (ledgerRead, error) {
	for {
		read, err := l.readOnce(ctx, request, records)
		if err != nil {
			return ledgerRead{}, err
		}
		unsettled, err := l.batchesUpToCursor(ctx, read)
		if err != nil {
			return ledgerRead{}, err
		}
		if unsettled != nil && read.view.Cursor.Phase == spicedb.Committed {
			return l.withState(ctx, read, unsettled, LedgerAtCursor)
		}
		moving, err := l.isMoving(ctx, read)
		if err != nil {
			return ledgerRead{}, err
		}
		if !moving {
			return l.readAtRest(ctx, read, unsettled)
		}
		select {
		case <-ctx.Done():
			return ledgerRead{}, errors.Join(errors.New("a write in pieces has not finished"), ctx.Err())
		case <-time.After(retryInterval):
		}
	}
}

// readOnce brings the copy up to a checkpoint, and then takes a view of SpiceDB.
func (l *Loader) readOnce(ctx context.Context, request Request, records *state.LedgerCopy) (ledgerRead, error) {
	// The long part of the copy comes first, so that the checkpoint is still close to the cursor.
	if err := l.copyNewEntries(ctx, records, request.Extent); err != nil {
		return ledgerRead{}, err
	}
	holder, err := l.Lease.Holder(ctx)
	if err != nil {
		return ledgerRead{}, err
	}
	checkpoint, err := l.Ledger.Checkpoint(ctx)
	if err != nil {
		return ledgerRead{}, err
	}
	if err := l.copyNewEntries(ctx, records, request.Extent); err != nil {
		return ledgerRead{}, err
	}
	// This fails if the ledger was replaced while it was being copied.
	if _, err := l.Ledger.Size(ctx); err != nil {
		return ledgerRead{}, err
	}
	if request.Role == BesideWorkers {
		l.SpiceDB.NoteWrite(checkpoint.Step, "")
	}
	view, err := l.Schema.TakeView(ctx, checkpoint.Step)
	if err != nil {
		return ledgerRead{}, err
	}
	return ledgerRead{
		records:     records,
		extent:      request.Extent,
		checkpoint:  checkpoint,
		view:        view,
		otherWriter: request.Role == BesideWorkers && holder.Name != "",
	}, nil
}

func (l *Loader) copyNewEntries(ctx context.Context, records *state.LedgerCopy, extent Extent) error {
	var classes []record.Class
	if extent == TuplesOnly {
		classes = []record.Class{record.Records, record.TuplePages, record.Blobs}
	}
	return l.Ledger.Each(ctx, records.Revision()+1, func(entry ledger.Entry) error {
		if err := records.Add(entry); err != nil {
			return err
		}
		if records.Added()%1000 == 0 {
			l.Progress.Report("reading the ledger", records.Added(), 0)
		}
		return nil
	}, classes...)
}

// isIntact reports whether a checkpoint stands for a state. In a rebuild, the records are a mix.
func isIntact(checkpoint ledger.Checkpoint) bool {
	return checkpoint.Exists() && !checkpoint.Rebuilding
}

// batchesUpToCursor returns, as one batch, what SpiceDB has taken since the checkpoint. It returns
// nil if the journal does not lead from the one to the other.
func (l *Loader) batchesUpToCursor(ctx context.Context, read ledgerRead) (*ledger.Batch, error) {
	cursor := read.view.Cursor
	cursorFollows := cursor.Log == read.checkpoint.Log && cursor.Sequence >= read.checkpoint.Sequence
	if !isIntact(read.checkpoint) || !cursorFollows {
		return nil, nil
	}
	return l.Journal.Between(ctx, read.checkpoint, cursor.Batch)
}

// isMoving reports whether another read could find more. A write in pieces, or a rebuild, is waited
// out for as long as someone is at it.
func (l *Loader) isMoving(ctx context.Context, read ledgerRead) (bool, error) {
	latest, err := l.Ledger.Checkpoint(ctx)
	if err != nil {
		return false, err
	}
	cursor := read.view.Cursor
	midWrite := cursor.Exists() && cursor.Phase != spicedb.Committed || read.checkpoint.Rebuilding
	return latest.Revision != read.checkpoint.Revision || midWrite && read.otherWriter, nil
}

// readAtRest is for a ledger that nobody writes, and that no settled cursor goes with.
func (l *Loader) readAtRest(ctx context.Context, read ledgerRead, unsettled *ledger.Batch) (ledgerRead, error) {
	if unsettled != nil {
		return l.withState(ctx, read, unsettled, LedgerElsewhere)
	}
	if !isIntact(read.checkpoint) {
		return read, nil
	}
	torn, err := l.findTornBatch(ctx, read)
	if err != nil || torn == nil {
		return read, err
	}
	return l.withState(ctx, read, torn, LedgerElsewhere)
}

// findTornBatch accounts for the records that are newer than the checkpoint, with no cursor to go
// by. If a worker died while it copied a batch to the ledger, the journal has a batch with all of
// them. The result is an empty batch if there are no such records, and nil if nothing explains them.
func (l *Loader) findTornBatch(ctx context.Context, read ledgerRead) (*ledger.Batch, error) {
	checkpoint := read.checkpoint
	if checkpoint.RecordsAhead {
		return nil, nil
	}
	if read.records.Revision() <= checkpoint.Revision {
		return &ledger.Batch{Checkpoint: checkpoint}, nil
	}
	var newer []ledger.Entry
	err := l.Ledger.Each(ctx, checkpoint.Revision+1, func(entry ledger.Entry) error {
		newer = append(newer, entry)
		return nil
	})
	if err != nil {
		return nil, err
	}
	batches, err := l.Journal.After(ctx, checkpoint)
	if err != nil {
		return nil, err
	}
	for _, batch := range batches {
		if holdsAll(batch, newer) {
			return batch, nil
		}
	}
	return nil, nil
}

func holdsAll(batch *ledger.Batch, entries []ledger.Entry) bool {
	for _, entry := range entries {
		value, found := batch.Records[entry.ID]
		if !found || !bytes.Equal(value, entry.Record) {
			return false
		}
	}
	return true
}

// withState lays the unsettled batches over the copy. It leaves the read without a state if the
// ledger is of another log, is not trusted, has a stray write, or has a damaged policy.
func (l *Loader) withState(
	ctx context.Context, read ledgerRead, unsettled *ledger.Batch, source Source,
) (ledgerRead, error) {
	s := state.OverLedger(read.records, l.Scratch.NewSpace())
	s.At = unsettled.Checkpoint.Clone()
	err := l.Archive.Log.Continues(ctx, s.At.Position)
	if errors.Is(err, eventlog.ErrRecreated) || l.Trust == DistrustLedger {
		return read, nil
	}
	if err != nil && !errors.Is(err, eventlog.ErrCut) {
		return ledgerRead{}, err
	}
	if hasStray, err := l.hasStrayWrite(ctx, read, unsettled); hasStray || err != nil {
		return read, err
	}
	if err := s.Put(unsettled.Records); err != nil {
		return ledgerRead{}, err
	}
	// Format 1 kept no policy in the ledger.
	if !s.At.IsFormat1() {
		edit := s.Edit()
		s.Policy, err = policylog.Decode(edit.Blob(policylog.Blob))
		if errors.Is(err, policylog.ErrDamaged) {
			return read, edit.Err()
		}
		if err != nil {
			return ledgerRead{}, err
		}
	}
	read.state = s
	read.source = source
	return read, nil
}

// hasStrayWrite reports whether the copy has a record that is newer than the checkpoint vouches for,
// and that the unsettled batches do not replace. See ledger.ErrStrayWrite.
func (l *Loader) hasStrayWrite(ctx context.Context, read ledgerRead, unsettled *ledger.Batch) (bool, error) {
	if !l.Ledger.IsBucketOf(read.checkpoint) {
		return true, nil
	}
	if read.records.Revision() <= read.checkpoint.Checked {
		return false, nil
	}
	hasStray := false
	_, err := state.Stopped(l.Ledger.Each(ctx, read.checkpoint.Checked+1, func(entry ledger.Entry) error {
		if entry.Revision > read.records.Revision() {
			return state.ErrStop
		}
		if _, isReplaced := unsettled.Records[entry.ID]; !isReplaced {
			hasStray = true
			return state.ErrStop
		}
		return nil
	}))
	return hasStray, err
}
