package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/relsync/relsync/internal/deployment"
	"github.com/relsync/relsync/internal/inforce"
	"github.com/relsync/relsync/internal/policylog"
)

func (a *app) statusCommand() *cobra.Command {
	var wait bool
	var timeout *time.Duration
	command := a.reporting(&cobra.Command{
		Use:     "status",
		Short:   "Show how far the log has been applied",
		Example: "  relsync status\n  relsync status --wait --timeout 30s --json",
		Args:    cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error {
			ctx, cancel := within(command.Context(), *timeout)
			defer cancel()
			d, err := a.open(ctx)
			if err != nil {
				return err
			}
			status, err := d.Status(ctx)
			if wait {
				status, err = awaitLog(ctx, d)
			}
			if err == nil {
				err = d.Describe(ctx, &status)
			}
			if files, _ := a.ownFiles(); files != nil && status.Policy != nil {
				a.warn(inforce.Notice(files, &policylog.Version{Ref: *status.Policy}))
			}
			if err == nil || status.Last > 0 {
				a.report(status, func() { a.printStatus(status) })
			}
			if status.Problem != "" {
				return errors.New(status.Problem)
			}
			return err
		},
	})
	command.Flags().BoolVar(&wait, "wait", false, "return once all that the log holds now is applied")
	timeout = timeoutFlag(command)
	return command
}

func (a *app) printStatus(s deployment.Status) {
	letters, policy, snapshot := fmt.Sprint(s.DeadLetters), "none", "none"
	if s.Revoking > 0 {
		letters += fmt.Sprintf(", of which %d left access standing", s.Revoking)
	}
	if s.Policy != nil {
		policy = fmt.Sprintf("%s, at sequence %d", s.Policy.Digest, s.Policy.Sequence)
	}
	if s.Snapshot != nil {
		snapshot = fmt.Sprintf("at sequence %d, taken %s", s.Snapshot.Sequence, s.Snapshot.Taken.Format(time.RFC3339))
	}
	a.table([][]string{
		{"applied", fmt.Sprint(s.Applied)}, {"last", fmt.Sprint(s.Last)}, {"lag", fmt.Sprintf("%s, %gs", count(s.Lag, "event"), s.LagSeconds)},
		{"dead letters", letters}, {"leader", cmp.Or(s.Leader, "none")}, {"policy", policy}, {"snapshot", snapshot},
	})
}

// awaitLog waits, through outages, until all that the log and its sources hold now is applied.
func awaitLog(ctx context.Context, d *deployment.Deployment) (last deployment.Status, _ error) {
	var target uint64
	var trouble error
	for fixed, delay := false, 5*time.Millisecond; ; delay = min(2*delay, 200*time.Millisecond) {
		status, err := d.Status(ctx)
		if err == nil {
			if last, trouble = status, nil; !fixed {
				target, fixed = status.Last, status.Inbound == 0
			}
			if status.Problem != "" || fixed && status.Settled >= target && !status.Rebuilding && (status.Started || status.Leader == "") {
				return status, nil
			}
		} else if ctx.Err() == nil {
			trouble = err
		}
		select {
		case <-time.After(delay):
		case <-ctx.Done():
			if trouble == nil && last.Leader == "" {
				trouble = errors.New("no worker is active")
			}
			return last, errors.Join(fmt.Errorf("timed out with the log applied up to sequence %d of %d", last.Applied, target), trouble)
		}
	}
}
