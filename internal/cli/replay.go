package cli

import (
	"context"
	"fmt"
	"os"
	"runtime/debug"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/relsync/relsync/internal/deployment"
	"github.com/relsync/relsync/internal/replay"
	"github.com/relsync/relsync/internal/text"
)

// openForFold is for commands that hold the whole result of the log, which is
// mostly long-lived, so collecting sooner saves much memory for little time.
func (a *app) openForFold(ctx context.Context) (*deployment.Deployment, error) {
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(40)
	}
	return a.openWithPolicy(ctx)
}

func (a *app) replayCommand() *cobra.Command {
	var dryRun, prune bool
	var until string
	command := a.destructive(a.reporting(&cobra.Command{
		Use:   "replay",
		Short: "Rebuild SpiceDB and the ledger from the log",
		Long: `Rebuild SpiceDB and the ledger from the log, under the current policy. It writes only
the difference, deletes first, so it never grants what the end state does not.
It is safe beside running workers, and can be run again if it is interrupted.`,
		Example: "  relsync replay --dry-run\n  relsync replay --yes\n  relsync replay --dry-run --until 2026-01-05T10:00:00Z",
		Args:    cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error {
			if until != "" && (!dryRun || prune) {
				return usageError("--until is for an audit: it needs --dry-run, and takes no --prune")
			}
			d, err := a.openForFold(command.Context())
			if err != nil {
				return invalidIsNegative(err)
			}
			if until != "" {
				return a.audit(command.Context(), d, until)
			}
			result, err := a.replay(command.Context(), d, dryRun, prune)
			if err == nil {
				a.report(result, func() { a.print("%s", describeReplay(result, dryRun)) })
			}
			return err
		},
	}))
	flags := command.Flags()
	flags.BoolVar(&dryRun, "dry-run", false, "only show what would change")
	flags.BoolVar(&prune, "prune", false, "also remove foreign tuples, in this namespace")
	flags.StringVar(&until, "until", "", "show how the tuples at this `TIME|SEQUENCE` differed from now")
	return command
}

func describeReplay(r replay.Result, planned bool) string {
	format := "Replayed up to sequence %d: added %s, removed %d, resolved %s, left %s alone."
	if planned {
		format = "A replay up to sequence %d would add %s, remove %d, resolve %s, and leave %s alone."
	}
	return fmt.Sprintf(format, r.Sequence, count(r.Add, "tuple"), r.Remove, count(r.Resolved, "dead letter"), count(r.Foreign, "foreign tuple"))
}

func (a *app) replay(ctx context.Context, d *deployment.Deployment, dryRun, prune bool) (replay.Result, error) {
	progress, done := a.progress()
	defer done()
	plan, err := replay.Prepare(ctx, d, prune, progress)
	if done(); err != nil {
		return replay.Result{}, err
	}
	a.warnOfLog(plan.Replay)
	result := plan.Result(plan.Drift)
	if dryRun {
		if !a.json {
			a.list(tupleChanges{plan.Text(plan.Drift.Missing), plan.Text(plan.Drift.Extra)}.lines())
		}
		return result, nil
	}
	if needed, err := plan.Needed(ctx); err != nil || !needed {
		return result, err
	}
	if !plan.Drift.Clean() || plan.Recreated || !plan.Log.Whole {
		a.say("%s", describeReplay(result, true))
		if err := a.confirm(ctx, "Go on?"); err != nil {
			return result, err
		}
	}
	if _, err := d.EnsureSchema(ctx); err != nil {
		return result, err
	}
	return plan.Write(ctx, "replay on "+instance())
}

func (a *app) warnOfLog(r *replay.Replay) {
	switch {
	case r.Recreated:
		a.say("warning: this is not the log that was applied. The old ledger and dead letters are given up, and the old tuples become foreign; adopt them with relsync import")
	case r.Base > 0:
		a.say("warning: the log has lost messages, so the ledger stands in for it up to sequence %d, and a changed mapping does not reach those events", r.Base)
	case !r.Log.Whole:
		a.say("warning: the log has lost messages and there is no ledger, so tuples that the rest cannot account for are left alone")
	}
	if n := r.PartialRelations(); n > 0 {
		a.say("warning: %s too large for the ledger cannot be rebuilt or checked", count(n, "relation"))
	}
}

func (a *app) audit(ctx context.Context, d *deployment.Deployment, until string) error {
	sequence, err := strconv.ParseUint(until, 10, 64)
	if err != nil {
		moment, err := time.Parse(time.RFC3339Nano, until)
		if err != nil {
			return usageError("--until takes a sequence, or a time such as 2026-01-05T10:00:00Z, not %s", text.Quote(until))
		}
		if sequence, err = d.Log.SequenceAt(ctx, moment); err != nil {
			return err
		}
	}
	progress, done := a.progress()
	audit, err := replay.Until(ctx, d, sequence, progress)
	if done(); err != nil {
		return err
	}
	a.report(audit, func() {
		a.list(tupleChanges{audit.OnlyThen, audit.OnlyNow}.lines())
		a.print("At sequence %d there were %s that have gone since (+); %d came later (-).", audit.Sequence, count(len(audit.OnlyThen), "tuple"), len(audit.OnlyNow))
	})
	return nil
}

func (a *app) verifyCommand() *cobra.Command {
	var repair bool
	command := a.destructive(a.reporting(&cobra.Command{
		Use:   "verify",
		Short: "Find where SpiceDB differs from the log",
		Long: `List missing, extra and foreign tuples, and cycles. It writes nothing, and is exact
while events flow. The status is 3 if tuples are missing or extra.`,
		Example: "  relsync verify\n  relsync verify --repair",
		Args:    cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error {
			ctx := command.Context()
			d, err := a.openForFold(ctx)
			if err != nil {
				return err
			}
			progress, done := a.progress()
			r, report, err := replay.Verify(ctx, d, progress)
			if done(); err != nil {
				return err
			}
			a.warnOfLog(r)
			a.report(report, func() { a.printReport(report) })
			if !repair || !report.Drifted() {
				return negativeIf(report.Drifted())
			}
			a.yes = true // --repair is the answer
			result, err := a.replay(ctx, d, false, false)
			if err == nil {
				a.say("%s", describeReplay(result, false))
			}
			return err
		},
	}))
	command.Flags().BoolVar(&repair, "repair", false, "then mend the drift, as replay --yes does")
	return command
}

func (a *app) printReport(report replay.Report) {
	for _, section := range []struct {
		label  string
		tuples []string
	}{{"missing", report.Missing}, {"extra", report.Extra}, {"foreign", report.Foreign}} {
		for _, tuple := range section.tuples {
			a.print("%-7s %s", section.label, text.Printable(tuple))
		}
	}
	for _, cycle := range report.Cycles {
		a.print("cycle   %s -> %s", strings.Join(cycle, " -> "), cycle[0])
	}
	verdict := map[bool]string{false: "No drift", true: "Drift"}[report.Drifted()]
	a.say("%s at sequence %d: %d missing, %d extra, %d foreign, %s.", verdict, report.Sequence, len(report.Missing), len(report.Extra), len(report.Foreign), count(len(report.Cycles), "cycle"))
}
