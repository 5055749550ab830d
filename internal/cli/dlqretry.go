package cli

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/spf13/cobra"

	"github.com/relsync/relsync/internal/deadletter"
	"github.com/relsync/relsync/internal/deployment"
	"github.com/relsync/relsync/internal/eventlog"
	"github.com/relsync/relsync/internal/fold"
	"github.com/relsync/relsync/internal/text"
	"github.com/relsync/relsync/policy"
	"github.com/relsync/relsync/translator"
)

const stillFailing = "still_failing"

// retryResult is what a retry or a drop did to one dead letter.
type retryResult struct {
	Sequence uint64 `json:"sequence"`
	Resource string `json:"resource"`
	// Outcome is applied, superseded, still_failing or dropped.
	Outcome string            `json:"outcome"`
	Reason  translator.Reason `json:"reason,omitempty"`
	Detail  string            `json:"detail,omitempty"`
	// tupleChanges is filled in by a dry run.
	tupleChanges
}

type tupleChanges struct {
	Added   []string `json:"added,omitempty"`
	Removed []string `json:"removed,omitempty"`
}

func changesOf(namespace string, updates []translator.Update) (c tupleChanges) {
	var net translator.Batch
	net.Add(translator.Effect{Updates: updates})
	for _, update := range net.Updates() {
		if update.Delete {
			c.Removed = append(c.Removed, update.Text(namespace))
		} else {
			c.Added = append(c.Added, update.Text(namespace))
		}
	}
	return c
}

func (c tupleChanges) lines() (lines []string) {
	for _, tuple := range c.Removed {
		lines = append(lines, "- "+tuple)
	}
	for _, tuple := range c.Added {
		lines = append(lines, "+ "+tuple)
	}
	return lines
}

func newRetryResult(letter deadletter.Letter, outcome translator.Outcome) retryResult {
	name := map[translator.Status]string{translator.Applied: "applied", translator.Skipped: "superseded", translator.Rejected: stillFailing}[outcome.Status]
	if outcome.Reason == translator.Ignored {
		name = "applied"
	}
	return retryResult{Sequence: letter.Sequence, Resource: letter.Resource, Outcome: name, Reason: outcome.Reason, Detail: outcome.Detail}
}

func (r retryResult) String() string {
	return strings.TrimSuffix(strings.ReplaceAll(r.Outcome, "_", " ")+": "+r.Detail, ": ")
}

// rehearseRetries works out retries in order, and writes nothing.
func rehearseRetries(ctx context.Context, d *deployment.Deployment, letters []deadletter.Letter) ([]retryResult, error) {
	checkpoint, err := d.Ledger.Checkpoint(ctx)
	if err != nil {
		return nil, err
	}
	var earlier translator.Batch
	state, results := earlier.Over(fold.NewLive(ctx, d, checkpoint.Revision)), make([]retryResult, len(letters))
	for i, letter := range letters {
		effect, err := fold.Retry(ctx, d, state, letter, nil)
		if err != nil {
			return nil, err
		}
		earlier.Add(effect)
		results[i] = newRetryResult(letter, effect.Outcome)
		results[i].tupleChanges = changesOf(d.SpiceDB.Namespace(), effect.Updates)
	}
	return results, nil
}

// mark appends a marker for each letter, waits for the worker, and reads what came of them.
func (a *app) mark(ctx context.Context, d *deployment.Deployment, letters []deadletter.Letter, drop bool, timeout time.Duration) ([]retryResult, error) {
	results := make([]retryResult, len(letters))
	if len(letters) == 0 {
		return results, nil
	}
	markers, selected := make([]*nats.Msg, len(letters)), make([]uint64, len(letters))
	for i, letter := range letters {
		markers[i], selected[i] = d.Log.MarkerMessage(eventlog.Marker{Sequence: letter.Sequence, After: letter.LastAttempt, Drop: drop}), letter.Sequence
	}
	sequences, err := d.Log.Append(ctx, markers...)
	if err != nil {
		return nil, err
	}
	if _, err := a.await(ctx, d, sequences[len(sequences)-1], timeout); err != nil {
		return nil, err
	}
	after, err := d.Letters.Some(ctx, selected)
	for i, sequence := range selected {
		letter := after[sequence].Letter
		if letter.State == deadletter.Dead {
			letter.Result = translator.Outcome{Status: translator.Rejected, Reason: letter.Reason, Detail: letter.Error}
		}
		if results[i] = newRetryResult(letter, letter.Result); letter.State == deadletter.Dropped {
			results[i].Outcome = string(deadletter.Dropped)
		}
	}
	return results, err
}

func (a *app) reportRetries(results []retryResult) error {
	a.report(results, func() {
		for _, result := range results {
			a.print("%s", text.Printable(fmt.Sprintf("%d  %s  %s", result.Sequence, result.Resource, result)))
			for _, line := range result.lines() {
				a.print("    %s", line)
			}
		}
	})
	if len(results) == 0 {
		a.say("No dead letter matches.")
	}
	return negativeIf(slices.ContainsFunc(results, func(r retryResult) bool { return r.Outcome == stillFailing }))
}

func (a *app) dlqRetryCommand() *cobra.Command {
	command := a.destructive(a.reporting(&cobra.Command{
		Use:   "retry [SEQUENCE]...",
		Short: "Apply dead letters again, under the workers' policy",
		Long: `Apply dead letters again, and report each outcome: applied, superseded or still failing.
An event takes its original place: it does not touch a relation that has changed
since, or a resource that has been deleted since. The status is 3 if any still fails.`,
		Example: "  relsync dlq retry 11 --dry-run\n  relsync dlq retry --reason unknown_prefix",
	}))
	selected := newSelection(command)
	dryRun := command.Flags().Bool("dry-run", false, "only show what would happen under this command's policy")
	timeout := timeoutFlag(command)
	command.RunE = func(command *cobra.Command, args []string) (err error) {
		ctx := command.Context()
		var p *policy.Policy
		if *dryRun {
			if p, err = a.loadPolicy(); err != nil {
				return err
			}
		}
		d, letters, err := a.selectLetters(ctx, selected, args, p)
		if err != nil {
			return err
		}
		var results []retryResult
		if *dryRun {
			a.say("Dry run: nothing is changed.")
			results, err = rehearseRetries(ctx, d, letters)
		} else {
			results, err = a.mark(ctx, d, letters, false, *timeout)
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
		d, letters, err := a.selectLetters(ctx, selected, args, nil)
		if err == nil && len(letters) > 0 {
			err = a.confirm(ctx, fmt.Sprintf("Drop %s? They will never be applied.", describeLetters(letters)))
		}
		if err != nil {
			return err
		}
		results, err := a.mark(ctx, d, letters, true, *timeout)
		if err != nil {
			return err
		}
		return a.reportRetries(results)
	}
	return command
}
