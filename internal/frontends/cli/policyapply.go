package cli

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/operations/audit"
	"github.com/relsync/relsync/internal/operations/rollout"
	"github.com/relsync/relsync/internal/operations/triage"
	"github.com/relsync/relsync/internal/operations/wholestate"
	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/stores/eventlog"
	"github.com/relsync/relsync/internal/stores/policylog"
)

// applied is the answer of relsync policy apply.
type applied struct {
	*rollout.Plan
	// Widening has the bans that --prune lifts and, with --retry, what the dead letters widen.
	wholestate.Widening
	// Sequence is that of the policy's entry, and 0 in a dry run.
	Sequence uint64 `json:"sequence"`
	// Retried is what came of the dead letters, with --retry.
	Retried []triage.Result `json:"retried,omitempty"`
}

type applyFlags struct {
	dryRun, prune, retry bool
	timeout              *time.Duration
}

func (a *app) applyCommand() *cobra.Command {
	var f applyFlags
	command := a.destructive(a.reporting(&cobra.Command{
		Use:   "apply [FILE|FOLDER]...",
		Short: "Change the policy: the schema, the mapping and the attribute rules",
		Long: `Validate the policy, show what it changes, ask, and then put it in SpiceDB and in the log.
Every worker, server and command follows it, with no restart. From the first apply on,
their own files no longer count. If it is interrupted, run it again.`,
		Example: "  relsync policy apply --policy ./policy --dry-run\n  relsync policy apply ./policy --yes --retry",
		RunE: func(command *cobra.Command, args []string) error {
			if len(args) > 0 {
				a.config.Policy = args
			}
			return invalidIsNegative(a.applyPolicy(command.Context(), f))
		},
	}))
	flags := command.Flags()
	flags.BoolVar(&f.dryRun, "dry-run", false, "only show the plan")
	flags.BoolVar(&f.prune, "prune", false, "delete the tuples that the policy has no room for")
	flags.BoolVar(&f.retry, "retry", false, "then retry the dead letters that would now get through")
	f.timeout = timeoutFlag(command)
	return command
}

func (a *app) applyPolicy(ctx context.Context, f applyFlags) error {
	p, err := a.loadAndWarn()
	if err != nil {
		return err
	}
	plan, err := a.planRollout(ctx, policylog.FromFiles(p))
	if err != nil {
		return err
	}
	result := applied{Plan: plan}
	result.Join(plan.LiftedBans)
	if f.retry {
		result.Join(triage.WideningOf(plan.Retries))
	}
	show := a.print
	if a.json {
		show = a.say
	}
	a.showPlan(result.Plan, show)
	a.showWidening(result.Widening)
	if err := plan.Refused(); err != nil {
		return err
	}
	if !f.dryRun {
		if err := a.carryOut(ctx, &result, f); err != nil {
			return err
		}
	}
	a.report(result, func() {
		for _, retried := range result.Retried {
			a.print("%d  %s  %s", retried.Sequence, retried.Resource, retried)
		}
	})
	return nil
}

// planRollout creates nothing, not even a log that is missing.
func (a *app) planRollout(ctx context.Context, files *policylog.Version) (*rollout.Plan, error) {
	d, err := a.look(ctx)
	if err == nil {
		return rollout.Prepare(ctx, rollout.StoresOf(d), files)
	}
	if !errors.Is(err, eventlog.ErrNoLog) {
		return nil, err
	}
	client, err := a.connectSpiceDB()
	if err != nil {
		return nil, err
	}
	return rollout.PrepareWithoutLog(ctx, deployment.NewSchema(client, &a.policies), files)
}

func (a *app) showPlan(plan *rollout.Plan, show func(string, ...any)) {
	for _, file := range plan.Files {
		show("%s", text.Printable(file[:2]+"file "+file[2:]))
	}
	showChanges(plan.Changes, show)
	for _, tuple := range plan.BlockingTuples {
		show("- %s", tuple)
	}
	for _, retry := range plan.Retries {
		show("dead letter %d about %s would now be %s", retry.Sequence, retry.Resource, retry)
	}
	a.showRenames(plan.SchemaPlan, show)
	a.sayInUse(plan.SchemaPlan)
	for _, change := range plan.Rules {
		a.say("This may widen access: %s.", text.Printable(change))
	}
	a.sayConsequences(plan.SchemaPlan)
	a.say("Policy %s: %s to the schema, %s to go, %s that would now get through.",
		plan.Digest, text.Count(len(plan.Changes), "change"), text.Count(plan.Blocking, "tuple"), text.Count(len(plan.Retries), "dead letter"))
}

func (a *app) carryOut(ctx context.Context, result *applied, f applyFlags) error {
	question := "Apply it?"
	switch {
	case result.Blocking > 0 && !f.prune:
		return fmt.Errorf("nothing was changed: %w", rollout.ErrBlocked)
	case result.Blocking > 0:
		question = fmt.Sprintf("Delete %s and apply it?", text.Count(result.Blocking, "tuple"))
	}
	if !result.UpToDate() {
		if err := a.confirm(ctx, question); err != nil {
			return err
		}
	}
	if !a.yes {
		if err := result.CheckBansStillListed(ctx); err != nil {
			return err
		}
	}
	d, err := a.open(ctx)
	if err != nil {
		return err
	}
	progress, done := a.progress()
	await := a.awaiting(ctx, d, *f.timeout)
	options := rollout.Options{Mode: rollout.Strict, By: operator(), Await: await, Progress: progress}
	if f.prune {
		options.Mode = rollout.Prune
	}
	entry, err := result.Apply(ctx, rollout.StoresOf(d), options)
	if done(); err != nil {
		return err
	}
	result.Sequence = entry.Sequence
	if err := audit.NotePolicyApplied(ctx, d.Policies.Store); err != nil {
		return err
	}
	a.say("%s policy %s, at sequence %d.", map[bool]string{false: "Applied", true: "The deployment is up to date with"}[result.UpToDate()], entry.Digest, entry.Sequence)
	if f.retry {
		request := triage.Request{Action: triage.Retry, By: operator(), Await: await}
		result.Retried, err = triage.Submit(ctx, d.Log, d.Letters, result.Letters, request)
	} else if len(result.Letters) > 0 {
		a.say("To retry those dead letters, run this again with --retry.")
	}
	return err
}
