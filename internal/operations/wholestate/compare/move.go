package compare

import (
	"github.com/relsync/relsync/internal/core/engine"
	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/core/zed"
	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/stores/policylog"
)

// Move is the part of a repair that only gives tuples their relations' new names, and so changes
// nobody's access. It follows from the policy's history and from what SpiceDB holds. So it is the same
// for a rename that is new, for one that was interrupted, and for a SpiceDB that was restored.
type Move struct {
	// Renames are those whose old relation SpiceDB's schema still has. Without any, there is no move.
	Renames tuple.Renames
	// Copies are to be written under the new names, and Originals then deleted under the old ones.
	// The drift also lists them as missing and as extra.
	Copies, Originals *Tuples
}

// Len returns the number of writes.
func (m Move) Len() int { return m.Copies.Len + m.Originals.Len }

// mover is the part of a comparison that finds the Move.
type mover struct {
	Move
	// waiting has SpiceDB's tuples with old names. Only the whole export shows which have copies already.
	waiting *Tuples
	// sinceCursor turns the names that SpiceDB was last written under into today's.
	sinceCursor tuple.Renames
}

func (c *Comparer) newMover(under *policylog.Version, view deployment.View) mover {
	renames := view.Unfinished(under.Renames.OldNames())
	var sinceCursor tuple.Renames
	if cursor := view.Cursor.Sequence; cursor > 0 && cursor < under.Sequence {
		sinceCursor = under.Renames.ToCurrentNames(cursor)
	}
	if len(renames) == 0 {
		none := &Tuples{}
		return mover{Move: Move{Copies: none, Originals: none}, waiting: none, sinceCursor: sinceCursor}
	}
	return mover{
		Move:        Move{Renames: renames, Copies: c.newTuples(), Originals: c.newTuples()},
		waiting:     c.newTuples(),
		sinceCursor: sinceCursor,
	}
}

// isToMove reports whether a tuple of SpiceDB has an old name, and room under the new one.
func (c *comparison) isToMove(t tuple.Tuple) bool {
	renames := c.mover.Renames
	if !renames.Moves(t) || c.prunedForms[policylog.FormOf(t)] {
		return false
	}
	return c.state.Policy.Policy.AllowsTuple(renames.Tuple(t))
}

// seeOriginal takes a tuple that is to move, after the export.
func (c *comparison) seeOriginal(original tuple.Tuple) error {
	if err := c.extra.add(original); err != nil {
		return err
	}
	renamed := c.mover.Renames.Tuple(original)
	entry, sameCondition := c.index.find(renamed)
	switch {
	case entry == nil || entry.finding() == unwanted:
		return c.seeUnexpectedOriginal(original, renamed)
	case entry.finding() != missing:
		// SpiceDB has the copy already.
	case sameCondition:
		entry.setFinding(matched)
		c.matched++
		if err := c.mover.Copies.add(renamed); err != nil {
			return err
		}
	default:
		// The repair writes the state's condition under the new name, and does so before the move.
		entry.setFinding(changed)
		c.changed++
		if err := c.altered.add(renamed); err != nil {
			return err
		}
	}
	return c.mover.Originals.add(original)
}

// seeUnexpectedOriginal moves another writer's tuple, and lets one end that the log has ruled against.
func (c *comparison) seeUnexpectedOriginal(original, renamed tuple.Tuple) error {
	p := c.state.Policy.Policy
	edit := c.state.Edit()
	ends := c.scope == AllTuples || engine.Decides(p, edit, renamed) || c.awaitsSweep(edit, renamed)
	if err := edit.Err(); err != nil {
		return err
	}
	if ends && p.Direction(renamed.Resource.Type, renamed.Relation) == zed.Widens {
		// This is a revocation, and goes with the others before any ban is lifted.
		return c.deletes.add(original)
	}
	if !ends {
		if err := c.foreign.add(renamed); err != nil {
			return err
		}
		if err := c.mover.Copies.add(renamed); err != nil {
			return err
		}
	}
	return c.mover.Originals.add(original)
}

// withCopies returns the missing tuples together with those that the move writes.
func (c *comparison) withCopies(missing *Tuples) *Tuples {
	copies := c.mover.Copies
	if copies.Len == 0 {
		return missing
	}
	scan := func(each func(tuple.Tuple) error) error {
		if err := missing.Each(each); err != nil {
			return err
		}
		return copies.Each(each)
	}
	return &Tuples{Len: missing.Len + copies.Len, comparer: c.comparer, scan: scan}
}

// isDecidedUnderNewName is for a SpiceDB from before a rename whose old name has since been given to another
// relation. A tuple there is not moved, but it must not pass for another writer's tuple of that relation.
func (c *comparison) isDecidedUnderNewName(edit *record.Edit, t tuple.Tuple) bool {
	renames := c.mover.sinceCursor
	return renames.Moves(t) && engine.Decides(c.state.Policy.Policy, edit, renames.Tuple(t))
}
