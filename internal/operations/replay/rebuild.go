package replay

import (
	"context"

	"github.com/relsync/relsync/internal/operations/wholestate"
	"github.com/relsync/relsync/internal/operations/wholestate/compare"
	"github.com/relsync/relsync/internal/operations/wholestate/load"
	"github.com/relsync/relsync/internal/operations/wholestate/transform"
	"github.com/relsync/relsync/internal/stores/commit"
	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/stores/eventlog"
)

// Cause says why a worker rebuilds. The zero value is for stores that it found apart.
type Cause struct {
	// Through is the sequence of the entry that changes the whole state, or 0.
	Through uint64
	// LedgerDamaged says that the worker has met a damaged record.
	LedgerDamaged bool
	// OnActivity is as in wholestate.Options.
	OnActivity func()
}

// Rebuilt says what a rebuild changed.
type Rebuilt struct {
	Sequence       uint64
	Added, Removed int
}

// Rebuild brings SpiceDB and the ledger to the result of the log, for a worker that holds the cursor.
//
// On a first start it folds nothing, and only notes which resources have tuples already. The worker
// then applies the log as it always does.
func Rebuild(ctx context.Context, d *deployment.Deployment, owner *commit.Owner, cause Cause) (Rebuilt, error) {
	options := wholestate.Options{OnActivity: cause.OnActivity}
	if cause.LedgerDamaged {
		options.Trust = load.DistrustLedger
	}
	if err := owner.Writer.RemoveStrays(ctx); err != nil {
		return Rebuilt{}, err
	}
	var rebuilt Rebuilt
	err := wholestate.Run(ctx, d, options, func(p *wholestate.Pipeline) (err error) {
		rebuilt, err = rebuild(ctx, p, owner, cause.Through)
		return err
	})
	return rebuilt, err
}

func rebuild(ctx context.Context, p *wholestate.Pipeline, owner *commit.Owner, through uint64) (Rebuilt, error) {
	loaded, err := p.Loader.Load(ctx, load.Request{Role: load.SoleWriter})
	if err != nil {
		return Rebuilt{}, err
	}
	if loaded.Recreated {
		return Rebuilt{}, eventlog.ErrRecreated
	}
	// Without the state at the cursor, nothing says how much of the log SpiceDB once held. Stopping
	// short of the end could give back what the rest has revoked.
	atCursor := loaded.Source == load.LedgerAtCursor
	everApplied := p.Archive.LogState().Started || loaded.State.At.Sequence > 0 || loaded.View.Cursor.Sequence > 0
	if !atCursor && everApplied {
		through = transform.End
	}
	if err := p.Transformer.CatchUp(ctx, loaded, through); err != nil {
		return Rebuilt{}, err
	}
	drift, err := p.CompareNow(ctx, &loaded, compare.OwnTuples)
	if err != nil {
		return Rebuilt{}, err
	}
	// An upgrade changes no tuple. What had drifted before it is for verify to show.
	if loaded.Upgraded && atCursor && compare.Aligned(loaded.State, drift.Cursor) {
		drift = drift.OnlyForeign()
	}
	rebuilt := Rebuilt{Sequence: loaded.State.At.Sequence, Added: drift.Missing.Len, Removed: drift.Extra.Len}
	return rebuilt, p.Writer.Write(ctx, owner, loaded, drift, nil)
}
