package rollout

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/relsync/relsync/internal/core/schema"
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/core/zed"
	"github.com/relsync/relsync/internal/operations/wholestate"
	"github.com/relsync/relsync/internal/stores/policylog"
)

// ErrUnlistedBan means that a ban has come since the plan was shown, and would be lifted too.
var ErrUnlistedBan = errors.New("nothing was changed: a ban that was not listed would be lifted now; run this again")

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
	if err == nil && p.eachLoggedBan != nil {
		err = p.eachLoggedBan(ctx, note)
	}
	if err == nil && !p.LiftedBans.Covers(lifted) {
		return ErrUnlistedBan
	}
	return err
}

// countLoggedBans adds the bans that only the log has so far. They may wait in a backlog, or SpiceDB may have
// been restored. SpiceDB would take the new schema, and they would then be lost unlisted.
func (p *Plan) countLoggedBans(ctx context.Context, stores Stores) error {
	if p.previous == nil {
		return nil
	}
	retired := policylog.Without(policylog.Forms(p.previous.Policy), policylog.Forms(p.next.Policy))
	isBanForm := func(form policylog.Form) bool {
		return p.previous.Policy.Direction(form.Type, form.Relation)&zed.Narrows != 0
	}
	if !slices.ContainsFunc(retired, isBanForm) {
		return nil
	}
	p.eachLoggedBan = func(ctx context.Context, each func(tuple.Tuple)) error {
		draft, err := stores.openDraft(ctx)
		if err != nil {
			return err
		}
		defer draft.Close()
		now := time.Now()
		return draft.EachTuple(func(t tuple.Tuple) error {
			isInForce := p.previous.Policy.AllowsTuple(t) && !t.Condition.Expired(now)
			hasRoom := p.next.Policy.AllowsTuple(p.renamesToMake().Tuple(t))
			if isInForce && !hasRoom && isBanForm(policylog.FormOf(t)) {
				each(t)
			}
			return nil
		})
	}
	return p.eachLoggedBan(ctx, func(t tuple.Tuple) {
		if !p.bans[t.Key()] {
			p.countBlocking(t, true)
		}
	})
}
