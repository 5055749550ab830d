package cli

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/operations/triage"
	"github.com/relsync/relsync/internal/stores/deployment"
)

func (a *app) reportRetries(results []triage.Result, dryRun bool) error {
	a.report(results, func() {
		for _, result := range results {
			a.print("%d  %s  %s", result.Sequence, result.Resource, result)
			for _, line := range result.Lines() {
				a.print("    %s", line)
			}
		}
	})
	switch totals := triage.Totals(results) + map[bool]string{true: ". This is a dry run, so nothing was changed"}[dryRun] + "."; {
	case len(results) == 0:
		a.say("No dead letter matches.")
	case a.json:
		a.say("%s", totals)
	default:
		a.print("%s", totals)
	}
	return negativeIf(slices.ContainsFunc(results, func(r triage.Result) bool { return r.Outcome == triage.StillFailing }))
}

func (a *app) submit(
	ctx context.Context, d *deployment.Deployment, letters []*triage.Letter, request triage.Request, timeout time.Duration,
) ([]triage.Result, error) {
	var done func()
	request.By = operator()
	request.Await = a.awaiting(ctx, d, timeout)
	request.Progress, done = a.progress()
	defer done()
	return triage.Submit(ctx, d.Log, d.Letters, triage.WithoutCauses(letters), request)
}

func (a *app) dlqRetryCommand() *cobra.Command {
	command := a.destructive(a.reporting(&cobra.Command{
		Use:   "retry [SEQUENCE]...",
		Short: "Apply dead letters again, under the log's policy",
		Long: `Apply dead letters again, and report each outcome: applied, superseded or still failing.
An event takes its original place: it does not touch a subject that has changed
since, or a resource that has been deleted since. The status is 3 if any still fails.`,
		Example: "  relsync dlq retry 11 --dry-run\n  relsync dlq retry --reason unknown_prefix",
	}))
	selected, timeout := a.newSelection(command), timeoutFlag(command)
	dryRun := command.Flags().Bool("dry-run", false, "only show what would happen, and the tuples that would change")
	command.RunE = func(command *cobra.Command, args []string) (err error) {
		ctx := command.Context()
		d, letters, err := a.selectLetters(ctx, selected, args, *dryRun)
		if err != nil {
			return err
		}
		inspector, err := a.inspector(ctx, d)
		if err != nil {
			return err
		}
		previews, err := inspector.Preview(ctx, letters)
		if err != nil {
			return err
		}
		a.showWidening(triage.WideningOf(previews))
		if *dryRun {
			return a.reportRetries(previews, true)
		}
		results, err := a.submit(ctx, d, letters, triage.Request{Action: triage.Retry}, *timeout)
		if err != nil {
			return err
		}
		for i := range results {
			results[i].Widening = previews[i].Widening
		}
		return a.reportRetries(results, false)
	}
	return command
}

func (a *app) dlqDropCommand() *cobra.Command {
	command := a.destructive(a.reporting(&cobra.Command{
		Use:     "drop [SEQUENCE]...",
		Short:   "Give up on dead letters for good",
		Long:    "Give up on dead letters for good. No later retry, replay or policy applies them.",
		Example: "  relsync dlq drop 11 --note 'sent again as 4711'\n  relsync dlq drop --reason malformed --older-than 7d --dry-run",
	}))
	selected, timeout := a.newSelection(command), timeoutFlag(command)
	request := triage.Request{Action: triage.Drop}
	dryRun := command.Flags().Bool("dry-run", false, "only show what would be dropped")
	command.Flags().StringVar(&request.Note, "note", "", "say why, in `text` that the log keeps")
	command.RunE = func(command *cobra.Command, args []string) error {
		if err := request.Validate(); err != nil {
			return exitError{exitUsage, err}
		}
		ctx := command.Context()
		d, letters, err := a.selectLetters(ctx, selected, args, *dryRun)
		if a.warnOfUnrevoked(letters); err == nil && len(letters) > 0 && !*dryRun {
			err = a.confirm(ctx, fmt.Sprintf("Drop %s? They will never be applied.", triage.Describe(letters)))
		}
		if err != nil {
			return err
		}
		if !*dryRun {
			results, err := a.submit(ctx, d, letters, request, *timeout)
			if err != nil {
				return err
			}
			return a.reportRetries(results, false)
		}
		results := make([]triage.Result, len(letters))
		for i, l := range letters {
			results[i] = triage.Result{Sequence: l.Sequence, Resource: l.Resource, Outcome: triage.Dropped}
		}
		return a.reportRetries(results, true)
	}
	return command
}

func (a *app) warnOfUnrevoked(letters []*triage.Letter) {
	const shown = 20
	revoking := slices.DeleteFunc(slices.Clone(letters), func(l *triage.Letter) bool { return !l.Revoking() })
	if len(revoking) > 0 {
		a.warn(fmt.Sprintf("dropping leaves access standing that %s meant to revoke, and ends the alarm for it", text.Count(len(revoking), "event")))
	}
	for _, l := range revoking[:min(shown, len(revoking))] {
		access := triage.UnrevokedAccess(l.Letter)
		for _, line := range access[:min(shown, len(access))] {
			a.say("  %d leaves %s", l.Sequence, line)
		}
	}
}
