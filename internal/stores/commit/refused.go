package commit

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/relsync/relsync/internal/core/engine"
	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/core/zed"
	"github.com/relsync/relsync/internal/stores/ledger"
	"github.com/relsync/relsync/internal/stores/spicedb"
)

// RefusalPatience is how long a write must keep failing, while others succeed, before it is given up.
const RefusalPatience = 10 * time.Second

// omissions are the updates that an owner has decided on and not written.
type omissions struct {
	// refused counts the adds that SpiceDB refused, and firstRefusal is about the first.
	refused      int
	firstRefusal error
	// bans counts those of them that would have narrowed access, and firstBan describes the first.
	bans     int
	firstBan string
	// unguarded has the resources of those bans. withheld counts the updates that would have widened
	// access to one of them afterwards.
	unguarded map[tuple.Object]bool
	withheld  int
}

// WriteWhatFits is WritePieces for updates that have been decided, so that it is too late to reject
// their event. It halves a write that SpiceDB refuses until it finds the tuple, and leaves that out.
// Verify then lists the tuple as missing. The updates must be in the order of their ranks.
func (o *Owner) WriteWhatFits(
	ctx context.Context, updates []tuple.Update, during, next spicedb.Cursor,
) (spicedb.Revision, error) {
	updates = o.Withhold(updates)
	revision, err := o.Writer.WritePieces(ctx, updates, during, next)
	refusesTuple := errors.Is(err, spicedb.ErrRefused) && !errors.Is(err, spicedb.ErrSchema)
	if !refusesTuple || len(updates) == 0 {
		return revision, err
	}
	if len(updates) > 1 {
		half := len(updates) / 2
		if _, err := o.WriteWhatFits(ctx, updates[:half], during, during); err != nil {
			return "", err
		}
		return o.WriteWhatFits(ctx, updates[half:], during, next)
	}
	// To leave out a delete would keep access that was revoked.
	if updates[0].Delete {
		return revision, err
	}

	// The refusal may pass. Only the first tuple is waited for, or many would take hours.
	deadline := time.Now().Add(RefusalPatience)
	for errors.Is(err, spicedb.ErrRefused) && time.Now().Before(deadline) && o.omitted.refused == 0 {
		revision, err = o.Writer.Write(ctx, updates, next)
		time.Sleep(time.Second)
	}
	if !errors.Is(err, spicedb.ErrRefused) {
		return revision, err
	}
	return o.leaveOut(ctx, updates[0].Tuple, err, next)
}

// Withhold returns the updates without those that would widen access to a resource which lacks a ban.
func (o *Owner) Withhold(updates []tuple.Update) []tuple.Update {
	if len(o.omitted.unguarded) == 0 {
		return updates
	}
	kept := slices.DeleteFunc(slices.Clone(updates), func(u tuple.Update) bool {
		direction := o.directionOf(u.Tuple)
		addsBan := !u.Delete && direction&zed.Narrows != 0
		return o.omitted.unguarded[u.Resource] && engine.Widens(direction, u) && !addsBan
	})
	o.omitted.withheld += len(updates) - len(kept)
	return kept
}

func (o *Owner) directionOf(t tuple.Tuple) zed.Direction {
	inSpiceDB := o.schema.PossibleDirection(o.stores.SpiceDB.Namespace(), t)
	return inSpiceDB | o.newest.Policy.Direction(t.Resource.Type, t.Relation)
}

// leaveOut gives up on adding a tuple, and moves the cursor all the same.
func (o *Owner) leaveOut(
	ctx context.Context, refused tuple.Tuple, refusal error, next spicedb.Cursor,
) (spicedb.Revision, error) {
	name := refused.Text(o.stores.SpiceDB.Namespace())
	o.omitted.refused++
	if o.omitted.firstRefusal == nil {
		o.omitted.firstRefusal = fmt.Errorf("%s: %w", text.Quote(name), refusal)
	}
	if o.directionOf(refused)&zed.Narrows != 0 {
		o.omitted.addBan(refused.Resource, name)
		// The alarm must stand before the cursor says that all is done.
		if err := o.stores.Ledger.SetFindings(ctx, o.Omissions(next.Sequence)); err != nil {
			return "", err
		}
		return o.Writer.Write(ctx, nil, next)
	}
	// The add may have been meant to put a narrower condition on a grant that is there, so that goes.
	deletion := []tuple.Update{{Tuple: refused.Key(), Delete: true}}
	revision, err := o.Writer.Write(ctx, deletion, next)
	if errors.Is(err, spicedb.ErrRefused) {
		return o.Writer.Write(ctx, nil, next)
	}
	return revision, err
}

func (o *omissions) addBan(resource tuple.Object, name string) {
	if o.bans == 0 {
		o.firstBan = "SpiceDB refuses the ban " + name
		o.unguarded = map[tuple.Object]bool{}
	}
	o.bans++
	o.unguarded[resource] = true
}

// Omissions returns what an audit would find, if SpiceDB lacked only what the owner has left out.
func (o *Owner) Omissions(sequence uint64) ledger.Findings {
	return ledger.Findings{
		Time:     time.Now(),
		Sequence: sequence,
		Missing:  o.omitted.refused + o.omitted.withheld,
		Excess:   o.omitted.bans,
		Example:  o.omitted.firstBan,
	}
}

// Incomplete returns an error if a tuple has been left out.
func (o *Owner) Incomplete() error {
	if o.omitted.refused == 0 {
		return nil
	}
	return fmt.Errorf("all is written but %d of the tuples, which relsync verify lists as missing; the first is %w",
		o.omitted.refused+o.omitted.withheld, o.omitted.firstRefusal)
}
