// Package write is the last stage of the pipeline. It makes SpiceDB, the ledger and the dead letters
// hold a state, by writing only how they differ from it.
//
// Writer.Write is the one place where the pipeline writes tuples.
package write

import (
	"context"

	"golang.org/x/sync/errgroup"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/operations/progress"
	"github.com/relsync/relsync/internal/operations/wholestate/archive"
	"github.com/relsync/relsync/internal/operations/wholestate/compare"
	"github.com/relsync/relsync/internal/operations/wholestate/load"
	"github.com/relsync/relsync/internal/operations/wholestate/state"
	"github.com/relsync/relsync/internal/stores/commit"
	"github.com/relsync/relsync/internal/stores/deadletter"
	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/stores/ledger"
	"github.com/relsync/relsync/internal/stores/spicedb"
)

// Writer writes states.
type Writer struct {
	SpiceDB  *spicedb.Client
	Schema   deployment.Schema
	Ledger   *ledger.Ledger
	Letters  *deadletter.Store
	Archive  *archive.Archive
	Progress progress.Func
}

// Guard lists for an operator each write that may widen access, before the first is made. A rebuild has
// none, because it writes only what workers have decided.
type Guard func(tuple.Update)

// Write stores a state that was loaded as the sole writer, given its drift from SpiceDB.
//
// It marks the cursor as rebuilding before anything else changes. If it dies, whoever finds that
// mark starts again.
func (w *Writer) Write(
	ctx context.Context, owner *commit.Owner, loaded load.Result, drift *compare.Drift, guard Guard,
) error {
	if guard != nil {
		if err := drift.EachWidening(guard); err != nil {
			return err
		}
	}
	if err := w.prepare(ctx, loaded, drift); err != nil {
		return err
	}

	rebuilding := owner.Writer.Cursor()
	rebuilding.Phase = spicedb.Rebuilding
	// If this fenced write succeeds, no newer worker has taken over. So the ledger's revisions, which
	// were read before, are safe to overwrite.
	if _, err := owner.Writer.Write(ctx, nil, rebuilding); err != nil {
		return err
	}
	step := owner.Writer.Cursor().Step

	tuples := w.newTupleWriter(owner, loaded.State, drift, rebuilding)
	if err := tuples.narrow(ctx); err != nil {
		return err
	}
	if err := w.move(ctx, tuples, loaded.State.Policy, drift.Move); err != nil {
		return err
	}
	// Trouble with NATS must not keep SpiceDB from being refilled, so neither stops the other.
	var group errgroup.Group
	group.Go(func() error { return tuples.widen(ctx) })
	group.Go(func() error { return w.writeLedger(ctx, owner, loaded, step) })
	if err := group.Wait(); err != nil {
		return err
	}
	// All the tuples have been compared and put right, so this counts as an audit. An upgrade mends none.
	if !loaded.Upgraded {
		findings := owner.Omissions(loaded.State.At.Sequence)
		findings.Time = drift.Began
		findings.Recheck = drift.Extra.Len > 0
		if err := w.Ledger.SetFindings(ctx, findings); err != nil {
			return err
		}
	}
	return w.settle(ctx, owner, loaded.State)
}

// prepare does what must be done before the cursor is marked.
func (w *Writer) prepare(ctx context.Context, loaded load.Result, drift *compare.Drift) error {
	s := loaded.State
	if err := NoteForeign(s, drift); err != nil {
		return err
	}
	// Two goroutines are going to read these.
	if err := s.Flush(); err != nil {
		return err
	}
	if err := loaded.Ledger.Flush(); err != nil {
		return err
	}
	// An upgrade takes from SpiceDB what format 1 left out of the ledger. It cannot be repeated once
	// the cursor is marked.
	if loaded.Upgraded {
		if err := w.ensureRecoverable(ctx, loaded); err != nil {
			return err
		}
	}
	if s.At.Sequence > 0 {
		return w.Archive.Log.MarkStarted(ctx)
	}
	return nil
}

// NoteForeign marks the resources that have other writers' tuples, so that the next event that
// replaces their tuples looks for those in SpiceDB.
func NoteForeign(s *state.State, drift *compare.Drift) error {
	return drift.Foreign.Each(func(t tuple.Tuple) error {
		return s.Change(func(edit *record.Edit) {
			edit.Get(t.Resource.ID).MarkIncomplete()
			// A role or binding also answers for the tuples that name it.
			subjectType := s.Policy.Policy.Type(t.Subject.Type)
			if subjectType != nil && subjectType.Kind != policy.Resource && t.Subject.ID != names.Any {
				edit.Get(t.Subject.ID).MarkIncomplete()
			}
		})
	})
}

// settle moves the cursor to the state, and then the dead letters and the checkpoint.
func (w *Writer) settle(ctx context.Context, owner *commit.Owner, s *state.State) error {
	if err := owner.AdoptLetters(ctx); err != nil {
		return err
	}
	letters, err := w.staleLetters(ctx, s)
	if err != nil {
		return err
	}
	next := s.At.Clone()
	next.Batch = commit.NewBatchID()
	next.Rebuilding = false
	revision, err := owner.Writer.Write(ctx, nil, commit.CursorAt(next))
	if err != nil {
		return err
	}
	next.Step = owner.Writer.Cursor().Step
	next.Token = string(revision)
	owner.Divergence = commit.Consistent
	return owner.Settle(ctx, nil, letters, next)
}

// UpToDate reports whether every store holds the state already, so that Write need not be called.
func (w *Writer) UpToDate(ctx context.Context, loaded load.Result, drift *compare.Drift) (bool, error) {
	s := loaded.State
	if !drift.Clean() || !compare.Aligned(s, drift.Cursor) {
		return false, nil
	}
	if !s.RestsOnLedger() || loaded.Checkpoint.LetterStore != w.Letters.ID {
		return false, nil
	}
	if hasStrays, err := loaded.View.HasStrayCursors(ctx); hasStrays || err != nil {
		return false, err
	}
	hasStaleRecord, err := state.Stopped(loaded.Ledger.EachStale(s, func(ledger.Entry) error { return state.ErrStop }))
	if err != nil || hasStaleRecord {
		return false, err
	}
	letters, err := w.staleLetters(ctx, s)
	if err != nil {
		return false, err
	}
	return len(letters) == 0 && loaded.Checkpoint.Batch == drift.Cursor.Batch, nil
}
