package cli

import (
	"context"
	"slices"
	"time"

	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/operations/rollout"
	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/stores/policylog"
)

func (a *app) loadAndWarn() (*policy.Policy, error) {
	p, rules, err := a.loadWithRules()
	if err != nil {
		return nil, err
	}
	for _, warning := range slices.Concat(p.Warnings(), rules.Warnings) {
		a.say("%s", warning)
	}
	return p, nil
}

// startOnPolicy runs before the worker does, on a SpiceDB that is empty.
func (d *dev) startOnPolicy(ctx context.Context, stores *deployment.Deployment) error {
	files := policylog.FromFiles(d.policy)
	newest, err := stores.Policies.Newest(ctx)
	if err != nil || newest != nil && newest.Digest == files.Digest {
		return err
	}
	// SpiceDB has nothing to move, so a rename needs only its entry.
	renames, err := deployment.PendingRenames(ctx, stores.SpiceDB, files, newest)
	if err != nil {
		return err
	}
	next, err := stores.Policies.Propose(ctx, files.Renaming(renames), newest, nil, "dev")
	if err != nil {
		return err
	}
	_, err = stores.Policies.Append(ctx, next, newest)
	return err
}

// watchPolicy applies the policy whenever its files have changed and then rested, until ctx ends.
func (d *dev) watchPolicy(ctx context.Context, stores *deployment.Deployment) {
	ticker := time.NewTicker(200 * time.Millisecond)
	defer ticker.Stop()
	handled := d.policy.Sources().Digest()
	for seen := handled; ; {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		before := seen
		if p, err := policy.Load(d.config.Policy...); err != nil {
			seen = err.Error()
		} else {
			seen = p.Sources().Digest()
		}
		if seen == before && seen != handled {
			if handled = seen; ctx.Err() == nil {
				if err := d.applySaved(ctx, stores); err != nil && ctx.Err() == nil {
					d.say("The policy was not applied, and the last good one stays: %v", err)
				}
			}
		}
	}
}

func (d *dev) applySaved(ctx context.Context, stores *deployment.Deployment) error {
	p, err := d.loadAndWarn()
	if err != nil {
		return err
	}
	plan, err := rollout.Prepare(ctx, rollout.StoresOf(stores), policylog.FromFiles(p))
	if err != nil {
		return err
	}
	d.sayConsequences(plan.SchemaPlan)
	options := rollout.Options{Mode: rollout.Dev, By: "dev", Await: d.awaiting(ctx, stores, time.Minute)}
	entry, err := plan.Apply(ctx, rollout.StoresOf(stores), options)
	if err != nil {
		return err
	}
	d.say("Applied policy %s at sequence %d: %s to the schema.", entry.Digest, entry.Sequence, text.Count(len(plan.Changes), "change"))
	if plan.Blocking > 0 {
		d.say("It has no room for %s, which stay until relsync policy apply --prune.", text.Count(plan.Blocking, "tuple"))
	}
	if len(plan.Retries) > 0 {
		d.say("%s would now get through: relsync dlq retry --all", text.Count(len(plan.Retries), "dead letter"))
	}
	return nil
}
