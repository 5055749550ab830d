package replay

import (
	"cmp"
	"context"

	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/stores/eventlog"
	"github.com/relsync/relsync/internal/stores/spicedb"
)

// Report is the answer of relsync verify. It must be closed.
type Report struct {
	*Replay
	*Drift
	// Sequence is how far the state was.
	Sequence uint64
	// Cycles lists the IDs round each cycle of parents or of groups.
	Cycles [][]string
}

// Verify compares one revision of SpiceDB with the state at that revision's
// cursor, so events that flow meanwhile raise no alarm. It writes nothing.
func Verify(ctx context.Context, d *deployment.Deployment, options Options) (report Report, err error) {
	options.tuplesOnly = true
	report.Replay, err = with(ctx, d, options, func(r *Replay) (err error) {
		if r.Recreated {
			where, err := d.Progress.Where(ctx)
			return cmp.Or(err, d.Progress.CheckLog(ctx, where), eventlog.ErrRecreated)
		}
		// Most of the fold comes first, so that the view is still young when it is exported.
		for i := 0; !r.exact && i < 2; i++ {
			if r.view, err = d.Schema.TakeView(ctx, r.view.Cursor.Step); err != nil {
				return err
			}
			to := r.view.Cursor.Sequence
			if !r.view.Cursor.Exists() || r.view.Cursor.Phase == spicedb.Rebuilding {
				to = End
			}
			if err := r.CatchUp(ctx, to); err != nil {
				return err
			}
		}
		report.Sequence = r.At.Sequence
		if report.Drift, err = r.compare(ctx, r.State, r.view, false); err == nil {
			report.Cycles, err = r.cycles(report.Foreign)
		}
		return err
	})
	return report, err
}
