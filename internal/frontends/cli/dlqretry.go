package cli

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/decisions/inforce"
	"github.com/relsync/relsync/internal/operations/replay"
	"github.com/relsync/relsync/internal/operations/triage"
	"github.com/relsync/relsync/internal/stores/deadletter"
	"github.com/relsync/relsync/internal/stores/deployment"
)

// rehearse works out retries under the log's policy, which is the workers' too.
func (a *app) rehearse(ctx context.Context, d *deployment.Deployment, letters []deadletter.Letter) ([]triage.Result, error) {
	files, err := a.ownFiles()
	if err != nil {
		return nil, err
	}
	present, err := replay.OpenPresent(ctx, d, replay.Options{Files: files})
	if err != nil {
		return nil, err
	}
	defer present.Close()
	newest, err := d.Policies.Newest(ctx)
	if a.warn(inforce.Notice(files, newest)); err != nil {
		return nil, err
	}
	return triage.Rehearse(ctx, d, present, cmp.Or(newest, present.Policy), letters)
}

func (a *app) reportRetries(results []triage.Result) error {
	a.report(results, func() {
		for _, result := range results {
			a.print("%s", text.Printable(fmt.Sprintf("%d  %s  %s", result.Sequence, result.Resource, result)))
			for _, line := range changeLines(result.TupleChanges) {
				a.print("    %s", line)
			}
		}
	})
	if len(results) == 0 {
		a.say("No dead letter matches.")
	}
	return negativeIf(slices.ContainsFunc(results, func(r triage.Result) bool { return r.Outcome == triage.StillFailing }))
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
	selected := newSelection(command)
	dryRun := command.Flags().Bool("dry-run", false, "only show what would happen")
	timeout := timeoutFlag(command)
	command.RunE = func(command *cobra.Command, args []string) (err error) {
		ctx := command.Context()
		d, letters, err := a.selectLetters(ctx, selected, args, *dryRun)
		if err != nil {
			return err
		}
		var results []triage.Result
		if *dryRun {
			a.say("Dry run: nothing is changed.")
			results, err = a.rehearse(ctx, d, letters)
		} else {
			results, err = triage.Mark(ctx, d, letters, false, a.awaiting(ctx, d, *timeout))
		}
		if err != nil {
			return err
		}
		return a.reportRetries(results)
	}
	return command
}

func (a *app) dlqDropCommand() *cobra.Command {
	command := a.destructive(a.reporting(&cobra.Command{
		Use:     "drop [SEQUENCE]...",
		Short:   "Give up on dead letters for good",
		Long:    "Give up on dead letters for good. No later retry, replay or policy applies them.",
		Example: "  relsync dlq drop 11\n  relsync dlq drop --reason malformed --older-than 7d --yes",
	}))
	selected, timeout := newSelection(command), timeoutFlag(command)
	command.RunE = func(command *cobra.Command, args []string) error {
		ctx := command.Context()
		d, letters, err := a.selectLetters(ctx, selected, args, false)
		if err == nil && len(letters) > 0 {
			err = a.confirm(ctx, fmt.Sprintf("Drop %s? They will never be applied.", describeLetters(letters)))
		}
		if err != nil {
			return err
		}
		results, err := triage.Mark(ctx, d, letters, true, a.awaiting(ctx, d, *timeout))
		if err != nil {
			return err
		}
		return a.reportRetries(results)
	}
	return command
}
