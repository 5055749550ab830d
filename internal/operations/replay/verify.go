package replay

import (
	"context"

	"github.com/relsync/relsync/internal/core/cycles"
	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/operations/wholestate"
	"github.com/relsync/relsync/internal/operations/wholestate/compare"
	"github.com/relsync/relsync/internal/operations/wholestate/load"
	"github.com/relsync/relsync/internal/operations/wholestate/transform"
	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/stores/eventlog"
	"github.com/relsync/relsync/internal/stores/ledger"
	"github.com/relsync/relsync/internal/stores/spicedb"
)

// maxExample bounds the tuple that an alarm names. A caveat's context can be long.
const maxExample = 300

// Report is the answer of relsync verify. It must be closed.
type Report struct {
	*compare.Drift
	// Cycles lists the IDs round each cycle of parents or of groups.
	Cycles [][]string
	// StrayCursors says that SpiceDB has several, as it does once its own backup has been loaded.
	StrayCursors bool
	// Findings sum up the drift.
	Findings ledger.Findings

	pipeline *wholestate.Pipeline
}

// Close frees the scratch store. The drift's lists cannot be read after that.
func (r Report) Close() { r.pipeline.Close() }

// Clean reports whether SpiceDB's tuples need no repair.
func (r Report) Clean() bool { return r.Drift.Clean() && !r.StrayCursors }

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
	report := Report{Drift: drift, pipeline: p}
	report.Findings, err = findingsOf(drift, p.Comparer.Namespace)
	if err != nil {
		return Report{}, err
	}
	report.StrayCursors, err = loaded.View.HasStrayCursors(ctx)
	if err != nil {
		return Report{}, err
	}
	report.Cycles, err = cycles.Find(loaded.State.Policy.Policy, func(each func(tuple.Tuple) error) error {
		if err := loaded.State.EachTuple(each); err != nil {
			return err
		}
		return drift.Foreign.Each(each)
	})
	return report, err
}

func findingsOf(drift *compare.Drift, namespace string) (ledger.Findings, error) {
	findings := ledger.Findings{Time: drift.Began, Sequence: drift.Sequence, Missing: drift.Missing.Len, Extra: drift.Extra.Len}
	err := drift.EachExcess(func(cause tuple.Update) {
		findings.Excess++
		switch {
		case findings.Example != "":
		case cause.Delete:
			findings.Example = "it lacks the ban " + text.Cut(cause.Text(namespace), maxExample)
		default:
			findings.Example = "it has " + text.Cut(cause.Text(namespace), maxExample)
		}
	})
	return findings, err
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
