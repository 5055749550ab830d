package engine

import (
	"cmp"
	"slices"

	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/core/zed"
)

// Stage is an update's place in a write that is too large for one transaction. In the order of the
// stages, SpiceDB at no point allows what it allows neither before the write nor after it.
// The exception is a relation that both grants and bans, for which no order is safe.
type Stage int

// The stages.
const (
	Banning Stage = iota
	Revoking
	// Changing is for a new condition, which may narrow or widen, and for a relation that counts both ways.
	Changing
	Granting
	Unbanning
)

// StageOf returns an update's stage. One with a condition is taken to replace a tuple that is there.
func StageOf(p *policy.Policy, u tuple.Update) Stage {
	switch {
	case u.Delete:
		return stageByDirection(p, u.Tuple, Revoking, Unbanning)
	case u.Condition.IsZero():
		return StageOfNew(p, u.Tuple)
	}
	return Changing
}

// StageOfNew returns the stage for writing a tuple that SpiceDB is known to lack.
func StageOfNew(p *policy.Policy, t tuple.Tuple) Stage {
	return stageByDirection(p, t, Granting, Banning)
}

func stageByDirection(p *policy.Policy, t tuple.Tuple, forGrant, forBan Stage) Stage {
	switch p.Direction(t.Resource.Type, t.Relation) {
	case zed.Widens:
		return forGrant
	case zed.Narrows:
		return forBan
	}
	return Changing
}

// SortByStage puts updates in the order of their stages.
func SortByStage(p *policy.Policy, updates []tuple.Update) {
	slices.SortStableFunc(updates, func(a, b tuple.Update) int { return cmp.Compare(StageOf(p, a), StageOf(p, b)) })
}
