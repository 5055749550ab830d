package compare

import (
	"errors"

	"github.com/relsync/relsync/internal/core/engine"
	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/schema"
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/core/zed"
)

// A difference matters in two opposite ways. An extra grant is too much access now, and its repair
// narrows. An extra ban is too little now, and its repair widens. A wrong condition counts as both.

// directions tells what a tuple does to access.
type directions struct {
	policy    *policy.Policy
	stored    schema.Schema
	namespace string
}

// of returns whether a tuple may widen access, narrow it, or both: under the policy, or under SpiceDB's schema,
// which can still have a retired relation. It assumes that callers may check any permission, even a subtracted one.
func (d directions) of(t tuple.Tuple) zed.Direction {
	stored := d.stored.PossibleDirection(d.namespace, t)
	if stored != 0 && d.policy.Relation(t.Resource.Type, t.Relation) == nil {
		return stored
	}
	return stored | d.policy.Direction(t.Resource.Type, t.Relation)
}

// EachWidening passes on the writes of the repair that may give anyone more access.
func (d *Drift) EachWidening(each func(tuple.Update)) error {
	err := d.Repair.Deletes.Each(func(t tuple.Tuple) error {
		if deletion := (tuple.Update{Tuple: t, Delete: true}); engine.Widens(d.directions.of(t), deletion) {
			each(deletion)
		}
		return nil
	})
	if err != nil {
		return err
	}
	err = d.Repair.Changes.Each(func(t tuple.Tuple) error {
		if change := (tuple.Update{Tuple: t}); engine.Widens(d.directions.of(t), change) {
			each(change)
		}
		return nil
	})
	if err != nil {
		return err
	}
	return d.Repair.Additions.Each(func(t tuple.Tuple) error {
		if d.directions.of(t)&zed.Widens != 0 {
			each(tuple.Update{Tuple: t})
		}
		return nil
	})
}

// EachExcess passes on the ways in which SpiceDB may allow more than the state does. Each is the update
// that would have caused it: a grant that SpiceDB has, or the delete of a ban that it lacks.
func (d *Drift) EachExcess(each func(tuple.Update)) error {
	err := d.Repair.Deletes.Each(func(t tuple.Tuple) error {
		if d.directions.of(t)&zed.Widens != 0 {
			each(tuple.Update{Tuple: t})
		}
		return nil
	})
	if err != nil {
		return err
	}
	err = d.altered.Each(func(t tuple.Tuple) error {
		if change := (tuple.Update{Tuple: t}); engine.Widens(d.directions.of(t), change) {
			each(change)
		}
		return nil
	})
	if err != nil || !d.directions.policy.HasBans() {
		return err
	}
	ifBan := func(t tuple.Tuple) error {
		if d.directions.of(t)&zed.Narrows != 0 {
			each(tuple.Update{Tuple: t, Delete: true})
		}
		return nil
	}
	// A ban that is only under its relation's old name no longer counts.
	return errors.Join(d.Repair.Additions.Each(ifBan), d.Move.Copies.Each(ifBan))
}
