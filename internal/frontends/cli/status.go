package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/relsync/relsync/internal/stores/eventlog"
	"github.com/relsync/relsync/internal/stores/sources"

	"github.com/spf13/cobra"

	"github.com/relsync/relsync/internal/decisions/inforce"
	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/stores/policylog"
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
			d, err := a.look(ctx)
			if wait && errors.Is(err, eventlog.ErrNoLog) {
				d, err = a.awaitDeployment(ctx, err)
			}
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
	rows := [][]string{
		{"applied", fmt.Sprint(s.Applied)}, {"last", fmt.Sprint(s.Last)}, {"lag", fmt.Sprintf("%s, %gs", count(s.Lag, "event"), s.LagSeconds)},
		{"dead letters", letters}, {"leader", cmp.Or(s.Leader, "none")}, {"policy", policy}, {"snapshot", snapshot},
	}
	for _, source := range s.Sources {
		state := cmp.Or(source.Problem, source.Lost, fmt.Sprintf("copied up to %d of %d", source.Copied, source.Last))
		if rows = append(rows, []string{"source", source.Name + " " + state}); source.Warning != "" {
			a.warn("source " + source.Name + " " + source.Warning)
		}
	}
	a.table(rows)
}

// awaitDeployment gives a worker that has just been started a moment to create the log.
func (a *app) awaitDeployment(ctx context.Context, missing error) (*deployment.Deployment, error) {
	const patience = 5 * time.Second
	config, err := a.connect(nil)
	if config.ReadOnly = true; err != nil {
		return nil, err
	}
	for until := time.Now().Add(patience); time.Now().Before(until) && ctx.Err() == nil; time.Sleep(50 * time.Millisecond) {
		if d, err := openFresh(ctx, config); !errors.Is(err, eventlog.ErrNoLog) && ctx.Err() == nil {
			return d, err
		}
	}
	return nil, missing
}

// awaitLog waits, through outages, until all that the log and its sources hold now is applied.
func awaitLog(ctx context.Context, d *deployment.Deployment) (last deployment.Status, _ error) {
	var target uint64
	var trouble error
	var held []sources.State
	for fixed, delay := false, 5*time.Millisecond; ; delay = min(2*delay, 200*time.Millisecond) {
		d = d.Completed(ctx)
		switch status, err := d.Status(ctx); {
		case errors.Is(err, eventlog.ErrSetup):
			return last, err
		case err == nil:
			if held == nil {
				held = status.Sources
			}
			if last, trouble = status, nil; !fixed {
				target, fixed = status.Last, sources.Reached(status.Sources, held)
			}
			if status.Lasting || fixed && status.Problem == "" && status.Settled >= target && !status.Rebuilding && (status.Started || status.Leader == "") {
				return status, nil
			}
		case ctx.Err() == nil:
			trouble = err
		}
		select {
		case <-time.After(delay):
		case <-ctx.Done():
			if trouble == nil && !fixed {
				trouble = errors.New("a source holds events that the log has not copied")
			} else if trouble == nil && last.Leader == "" {
				trouble = errors.New("no worker is active")
			}
			return last, errors.Join(fmt.Errorf("timed out with the log applied up to sequence %d of %d", last.Applied, target), trouble)
		}
	}
}
