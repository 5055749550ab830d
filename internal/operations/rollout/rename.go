package rollout

import (
	"context"
	"fmt"
	"slices"

	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/schema"
	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/stores/policylog"
)

// A rollout with renames differs in two ways. The schema first only gains the new relations, and its
// permissions stay as they are. And the entry changes the whole state, so whoever applies it moves the
// tuples and switches the permissions. See move.go in package write.

// planRenames returns the entry for some files, with the renames that it is to carry out.
func planRenames(
	ctx context.Context, target deployment.Schema, files, previous *policylog.Version,
) (*policylog.Version, error) {
	pending, err := deployment.PendingRenames(ctx, target.Client(), files, previous)
	if err != nil {
		return nil, err
	}
	pending, err = withoutNeedlessReverses(ctx, target, pending, previous)
	if err != nil {
		return nil, err
	}
	if err := checkRenames(ctx, target, files.Policy, pending, previous); err != nil {
		return nil, fmt.Errorf("nothing was changed: %w", err)
	}
	next := files.Renaming(pending).Follow(previous, nil)
	if err := checkKeepsUnfinished(ctx, target, next, previous); err != nil {
		return nil, fmt.Errorf("nothing was changed: %w", err)
	}
	return next, nil
}

// checkRenames refuses those that SpiceDB's present schema or tuples rule out. The earlier renames
// are finished before these begin.
func checkRenames(
	ctx context.Context, target deployment.Schema, p *policy.Policy, pending tuple.Renames, previous *policylog.Version,
) error {
	if len(pending) == 0 {
		return nil
	}
	schemas, err := target.Compare(ctx, p)
	if err != nil {
		return err
	}
	followsRestore, err := target.WasInForceBeforeRestore(ctx, p)
	if err != nil {
		return err
	}
	earlier := previous.History().OldNames()
	for i, r := range pending {
		if other := pending[:i].Reversed().Relation(r.Type, r.To); other != r.To {
			return fmt.Errorf("%s#%s and %s are both renamed to %s, and a rename cannot merge relations",
				r.Type, other, r.Old(), r.To)
		}
		definition := target.Client().Naming().WriteType(r.Type)
		if user := schemas.Stored.ForeignUser(schemas.Scope, definition, r.From); user != "" {
			return fmt.Errorf("%s cannot be renamed, because %s uses it and is not the policy's", r.Old(), user)
		}
		if schemas.Stored.Member(definition, r.To) == nil || earlier.Renamed(r.Type, r.To) {
			continue
		}
		if !schemas.Stored.HasRelation(definition, r.To) {
			return fmt.Errorf("%s cannot be renamed to %s, which is a permission in SpiceDB; "+
				"first apply a policy without that permission", r.Old(), r.To)
		}
		// The restored policy does not know the new name, so the tuples there are from this very rename.
		if followsRestore && previous != nil && previous.Policy.Relation(r.Type, r.To) == nil {
			continue
		}
		if err := checkEmpty(ctx, target, r); err != nil {
			return err
		}
	}
	return nil
}

// checkEmpty refuses a rename whose new relation has tuples, which the reverse rename could not tell from the others.
func checkEmpty(ctx context.Context, target deployment.Schema, r tuple.Rename) error {
	counts, err := countByRelation(ctx, target, r.Type)
	if err != nil || counts[r.To] == 0 {
		return err
	}
	return fmt.Errorf("%s cannot be renamed to %s, which has %s of its own, and a rename cannot merge relations; "+
		"if they are left over, relsync schema --prune with the policy in force deletes them",
		r.Old(), r.To, text.Count(counts[r.To], "tuple"))
}

// withoutNeedlessReverses leaves out the reverse of a rename that was killed before its entry. That has
// only left an empty relation in SpiceDB, and the tuples are where they belong.
func withoutNeedlessReverses(
	ctx context.Context, target deployment.Schema, pending tuple.Renames, previous *policylog.Version,
) (tuple.Renames, error) {
	var needed tuple.Renames
	for _, r := range pending {
		inForce := previous != nil && previous.Policy.Relation(r.Type, r.To) != nil
		if inForce && previous.Policy.Relation(r.Type, r.From) == nil {
			counts, err := countByRelation(ctx, target, r.Type)
			if err != nil {
				return nil, err
			}
			if counts[r.From] == 0 && counts[r.To] > 0 {
				continue
			}
		}
		needed = append(needed, r)
	}
	return needed, nil
}

func countByRelation(ctx context.Context, target deployment.Schema, typeName string) (map[string]int, error) {
	counts := map[string]int{}
	err := target.Client().Export(ctx, "", typeName, func(t tuple.Tuple) { counts[t.Relation]++ })
	return counts, err
}

// checkKeepsUnfinished refuses to drop a relation that is still getting its tuples. The plan could not list those.
func checkKeepsUnfinished(ctx context.Context, target deployment.Schema, next, previous *policylog.Version) error {
	dropped := previous.History().OldNames().Where(func(r tuple.Rename) bool {
		return next.Policy.Relation(r.Type, next.EntryRenames().Relation(r.Type, r.To)) == nil
	})
	if len(dropped) == 0 {
		return nil
	}
	left, err := PlanSchema(ctx, target, previous.Policy)
	if err != nil || left.Moving == 0 {
		return err
	}
	for _, r := range left.Renames {
		if dropped.Renamed(r.Type, r.From) {
			return fmt.Errorf("the rename of %s to %s is not finished, and this policy has no %[2]s; "+
				"to roll it back, declare the reverse rename", r.Old(), r.To)
		}
	}
	return nil
}

// allRenames returns those that have been made before a policy, and those that it declares.
func allRenames(p *policy.Policy) tuple.Renames {
	history := p.RenameHistory()
	return slices.Concat(history.OldNames(), history.NotMade(p.Renames()))
}

// moves reports whether a rename takes a tuple to a relation that has room for it.
func (p *SchemaPlan) moves(t tuple.Tuple) bool {
	return p.Renames.Moves(t) && p.schemas.Wanted.Takes(p.target.Client().Namespace(), p.Renames.Tuple(t))
}

// LikelyRenames lists the relations in use that go while one with the same subjects comes.
func (p *SchemaPlan) LikelyRenames() tuple.Renames {
	naming := p.target.Client().Naming()
	var likely tuple.Renames
	for _, removal := range p.Changes {
		typeName := naming.ReadType(removal.Definition)
		if removal.Kind != schema.Relation || p.InUse[removal] == 0 || p.Renames.Renamed(typeName, removal.Member) {
			continue
		}
		i := slices.IndexFunc(p.Changes, func(c schema.Change) bool {
			isNewRelation := c.Action == schema.Add && c.Kind == schema.Relation
			return isNewRelation && c.Definition == removal.Definition && c.To == removal.From
		})
		if i < 0 {
			continue
		}
		if added := p.policy.Relation(typeName, p.Changes[i].Member); added != nil && !added.Managed {
			likely = append(likely, tuple.Rename{Type: typeName, From: removal.Member, To: added.Name})
		}
	}
	return likely
}

// renamesToMake returns the renames that the plan's entry is to carry out.
func (p *Plan) renamesToMake() tuple.Renames {
	return p.previous.History().NotMade(p.next.EntryRenames())
}

// finishEarlierRenames completes those that an interrupted rollout has left, or a restore of SpiceDB
// has undone. Until then no permission may be switched, and no other rename may begin.
func (p *Plan) finishEarlierRenames(ctx context.Context, stores Stores, options Options) error {
	if len(p.previous.History()) == 0 {
		return nil
	}
	left, err := PlanSchema(ctx, stores.schema, p.previous.Policy)
	if err != nil || len(left.Renames) == 0 {
		return err
	}
	if err := stores.schema.Write(ctx, p.previous.Policy, deployment.Adding); err != nil {
		return err
	}
	if err := bringIntoForce(ctx, stores, p.previous, options); err != nil {
		return err
	}
	// A worker that was past the entry already has moved nothing.
	left, err = PlanSchema(ctx, stores.schema, p.previous.Policy)
	if err != nil || left.Moving == 0 {
		return err
	}
	return replayToEnd(ctx, stores, options)
}
