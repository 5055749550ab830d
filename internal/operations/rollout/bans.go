package rollout

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/schema"
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/core/zed"
	"github.com/relsync/relsync/internal/operations/wholestate"
	"github.com/relsync/relsync/internal/stores/policylog"
)

// CheckBansStillListed looks again for the bans that the plan lifts. It is for after a prompt.
func (p *SchemaPlan) CheckBansStillListed(ctx context.Context) error {
	var lifted wholestate.Widening
	found := map[tuple.Tuple]bool{}
	note := func(t tuple.Tuple) {
		if !found[t.Key()] {
			found[t.Key()] = true
			lifted.Add(tuple.Update{Tuple: t, Delete: true}, p.target.Client().Namespace())
		}
	}
	err := p.eachBlocking(ctx, func(_ schema.Change, t tuple.Tuple) {
		if p.isBan(t) {
			note(t)
		}
	})
	if err == nil && p.eachBanInLog != nil {
		err = p.eachBanInLog(ctx, note)
	}
	if err != nil {
		return err
	}
	if err := p.LiftedBans.CheckListsBansOf(lifted); err != nil {
		return fmt.Errorf("nothing was changed: %w; run this again", err)
	}
	return nil
}

// CountBansOnlyInLog adds the bans that only the log has so far. They may wait in a backlog, or SpiceDB may have
// been restored. SpiceDB would accept a schema that retires them, and so lift them with no listing.
// The previous policy is the log's newest, and the renames are those that are still to be made.
func (p *SchemaPlan) CountBansOnlyInLog(
	ctx context.Context, stores Stores, previous *policy.Policy, renames tuple.Renames,
) error {
	retired := policylog.Without(policylog.Forms(previous), policylog.Forms(p.policy))
	isBanForm := func(form policylog.Form) bool {
		return previous.Direction(form.Type, form.Relation)&zed.Narrows != 0
	}
	if !slices.ContainsFunc(retired, isBanForm) {
		return nil
	}
	p.eachBanInLog = func(ctx context.Context, each func(tuple.Tuple)) error {
		draft, err := stores.openDraft(ctx)
		if err != nil {
			return err
		}
		defer draft.Close()
		now := time.Now()
		return draft.EachTuple(func(t tuple.Tuple) error {
			isInForce := previous.AllowsTuple(t) && !t.Condition.Expired(now)
			hasRoom := p.policy.AllowsTuple(renames.Tuple(t))
			if isInForce && !hasRoom && isBanForm(policylog.FormOf(t)) {
				each(t)
			}
			return nil
		})
	}
	return p.eachBanInLog(ctx, func(t tuple.Tuple) {
		if !p.bans[t.Key()] {
			p.countBlocking(t, true)
		}
	})
}
