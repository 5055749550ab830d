package replay

import (
	"context"

	"github.com/relsync/relsync/internal/core/cycles"
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/operations/wholestate"
	"github.com/relsync/relsync/internal/operations/wholestate/compare"
	"github.com/relsync/relsync/internal/operations/wholestate/load"
	"github.com/relsync/relsync/internal/operations/wholestate/transform"
	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/stores/eventlog"
	"github.com/relsync/relsync/internal/stores/spicedb"
)

// Report is the answer of relsync verify. It must be closed.
type Report struct {
	*compare.Drift
	// Cycles lists the IDs round each cycle of parents or of groups.
	Cycles [][]string

	pipeline *wholestate.Pipeline
}

// Close frees the scratch store. The drift's lists cannot be read after that.
func (r Report) Close() { r.pipeline.Close() }

// Verify compares one revision of SpiceDB with the state at that revision's cursor, so events that
// flow meanwhile raise no alarm. It writes nothing.
func Verify(ctx context.Context, d *deployment.Deployment, options wholestate.Options) (Report, error) {
	var report Report
	_, err := wholestate.Start(ctx, d, options, func(p *wholestate.Pipeline) (err error) {
		report, err = verify(ctx, p)
		return err
	})
	return report, err
}

func verify(ctx context.Context, p *wholestate.Pipeline) (Report, error) {
	loaded, err := p.Loader.Load(ctx, load.Request{Extent: load.TuplesOnly})
	if err != nil {
		return Report{}, err
	}
	if loaded.Recreated {
		return Report{}, explainRecreated(ctx, p.Loader.Positions)
	}
	if loaded.Source != load.LedgerAtCursor {
		if err := foldToCursor(ctx, p, &loaded); err != nil {
			return Report{}, err
		}
	}
	drift, err := p.Comparer.WithSpiceDB(ctx, loaded.State, loaded.View, compare.OwnTuples)
	if err != nil {
		return Report{}, err
	}
	found, err := cycles.Find(loaded.State.Policy.Policy, func(each func(tuple.Tuple) error) error {
		if err := loaded.State.EachTuple(each); err != nil {
			return err
		}
		return drift.Foreign.Each(each)
	})
	return Report{Drift: drift, Cycles: found, pipeline: p}, err
}

// explainRecreated returns the error that says how the log differs from the one that was applied.
func explainRecreated(ctx context.Context, positions deployment.PositionReader) error {
	where, err := positions.Where(ctx)
	if err != nil {
		return err
	}
	if err := positions.CheckLog(ctx, where); err != nil {
		return err
	}
	return eventlog.ErrRecreated
}

// foldToCursor brings a state to the cursor of a new view. The first round does most of the fold, so
// that the second round's view is still young when it is exported.
func foldToCursor(ctx context.Context, p *wholestate.Pipeline, loaded *load.Result) error {
	const rounds = 2
	for range rounds {
		if err := p.Loader.RenewView(ctx, loaded); err != nil {
			return err
		}
		cursor := loaded.View.Cursor
		to := cursor.Sequence
		// Such a cursor stands for no position, and the next worker goes to the end.
		if !cursor.Exists() || cursor.Phase == spicedb.Rebuilding {
			to = transform.End
		}
		if err := p.Transformer.CatchUp(ctx, *loaded, to); err != nil {
			return err
		}
	}
	return nil
}
