package write

import (
	"context"
	"fmt"

	"github.com/relsync/relsync/internal/core/engine"
	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/core/zed"
	"github.com/relsync/relsync/internal/operations/wholestate/compare"
	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/stores/policylog"
)

// A rename must not change the answer to any check. Take banned, renamed to blocked:
//
//	Step    Tuples                   view =
//	        banned                   viewer - banned    The rollout has added the empty relation blocked.
//	Copy    banned, then blocked     viewer - banned    Nothing reads the copies yet.
//	Switch  banned and blocked       viewer - blocked   One write of the schema.
//	Delete  blocked                  viewer - blocked   Nothing reads the originals any more.
//
// A subject such as team#member is read during the whole move. The old name keeps all members until the
// copy ends, and the new name has them all before the delete begins. So a relation that holds both always
// has every member.
//
// Each step can be repeated, because nothing switches the schema back.

// move comes between the narrowing and the widening part of a repair. So a state that is ahead of
// SpiceDB gives nobody access early, whichever names its bans and its grants are under.
func (w *Writer) move(ctx context.Context, tuples *tupleWriter, under *policylog.Version, move compare.Move) error {
	if len(move.Renames) == 0 {
		return nil
	}
	// With nothing to move, the old name may be one that a later policy has brought back.
	newest, err := w.Archive.Policies.Newest(ctx)
	if err != nil {
		return err
	}
	if superseded := newest != nil && newest.Digest != under.Digest; superseded && move.Originals.Len == 0 {
		return nil
	}

	none := (&compare.Tuples{}).Each
	copies := orderedRepair{policy: under.Policy, deletes: none, changes: none, additions: move.Copies.Each}
	if err := tuples.writeAll(ctx, copies); err != nil {
		return fmt.Errorf("copying tuples to their relation's new name: %w", err)
	}
	// A write of the schema takes no precondition, so this shows as late as can be that nobody has taken over.
	if _, err := tuples.owner.Writer.Write(ctx, nil, tuples.cursor); err != nil {
		return err
	}
	if err := w.Schema.Write(ctx, under.Policy, deployment.Keeping); err != nil {
		return fmt.Errorf("switching the permissions to a relation's new name: %w", err)
	}
	originals := orderedRepair{policy: under.Policy, deletes: grantsFirst(under.Policy, move), changes: none, additions: none}
	return tuples.writeAll(ctx, originals)
}

// grantsFirst lists the originals with their bans last, because a permission that the new policy lacks
// still reads them. The policy knows which those are only by their new names.
func grantsFirst(p *policy.Policy, move compare.Move) tupleList {
	return func(each func(tuple.Tuple) error) error {
		for _, direction := range []zed.Direction{zed.Widens, zed.Both, zed.Narrows} {
			err := move.Originals.Each(func(t tuple.Tuple) error {
				if p.Direction(t.Resource.Type, move.Renames.Tuple(t).Relation) != direction {
					return nil
				}
				return each(t)
			})
			if err != nil {
				return err
			}
		}
		return nil
	}
}

// writeAll leaves out no tuple that SpiceDB refuses, because the original would then be deleted with no copy.
func (w *tupleWriter) writeAll(ctx context.Context, updates orderedRepair) error {
	return updates.eachChunk(engine.Banning, engine.Unbanning, writesPerChunk*w.capacity, func(chunk []tuple.Update) error {
		_, err := w.owner.Writer.WritePieces(ctx, chunk, w.cursor, w.cursor)
		w.advance(len(chunk))
		return err
	})
}
