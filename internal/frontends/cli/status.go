package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/operations/audit"
	"github.com/relsync/relsync/internal/operations/health"
	"github.com/relsync/relsync/internal/stores/eventlog"

	"github.com/spf13/cobra"

	"github.com/relsync/relsync/internal/decisions/inforce"
	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/stores/policylog"
)

func (a *app) statusCommand() *cobra.Command {
	command := a.reporting(&cobra.Command{
		Use:   "status",
		Short: "Show how far the log has been applied",
		Long: `Show how far the log has been applied. With --check the status is 3 if SpiceDB may allow too much:
there is no leader, a backlog stands still or a rebuild goes on for 5 seconds, the log or the NATS
account is full, a source is broken, a dead letter leaves access standing, or the audit has an alarm.`,
		Example: "  relsync status\n  relsync status --check\n  relsync status --wait --timeout 30s --json",
		Args:    cobra.NoArgs,
	})
	wait := command.Flags().Bool("wait", false, "return once all that the log holds now is applied")
	check := command.Flags().Bool("check", false, "exit with status 3 if someone is needed")
	timeout := timeoutFlag(command)
	command.RunE = func(command *cobra.Command, _ []string) error {
		ctx, cancel := within(command.Context(), *timeout)
		defer cancel()
		return a.status(ctx, *wait, *check)
	}
	return command
}

func (a *app) status(ctx context.Context, wait, check bool) error {
	d, err := a.look(ctx)
	if wait && errors.Is(err, eventlog.ErrNoLog) {
		d, err = a.awaitDeployment(ctx, err)
	}
	if err != nil {
		return err
	}
	var r health.Report
	if wait {
		r.Status, err = health.Await(ctx, health.Reopening(d))
		d = d.Completed(ctx)
	}
	switch {
	case err != nil:
	case check:
		r, err = health.Check(ctx, d)
	case wait:
		r.Audit, err = audit.Read(ctx, d)
	default:
		r, err = health.Read(ctx, d)
	}
	if err == nil {
		err = d.Monitor.Describe(ctx, &r.Status)
	}
	if files, _ := a.ownFiles(); files != nil && r.Policy != nil {
		a.warn(inforce.Notice(files, &policylog.Version{Ref: *r.Policy}))
	}
	if err == nil || r.Last > 0 {
		a.report(r, func() { a.printStatus(r) })
	}
	if r.Problem != "" && !check {
		return errors.New(r.Problem)
	}
	return cmp.Or(err, negativeIf(len(r.Alarms) > 0))
}

func (a *app) printStatus(s health.Report) {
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
		{"applied", fmt.Sprint(s.Applied)}, {"last", fmt.Sprint(s.Last)}, {"lag", fmt.Sprintf("%s, %gs", text.Count(s.Lag, "event"), s.LagSeconds)},
		{"dead letters", letters}, {"leader", cmp.Or(s.Leader, "none")}, {"policy", policy}, {"snapshot", snapshot},
	}
	if s.Audit != nil {
		rows = append(rows, []string{"audit", s.Audit.Summary()})
	}
	for _, source := range s.Sources {
		state := cmp.Or(source.Problem, source.Lost, fmt.Sprintf("copied up to %d of %d", source.Copied, source.Last))
		if rows = append(rows, []string{"source", source.Name + " " + state}); source.Warning != "" {
			a.warn("source " + source.Name + " " + source.Warning)
		}
	}
	for _, alarm := range s.Alarms {
		rows = append(rows, []string{"ALARM", alarm})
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
