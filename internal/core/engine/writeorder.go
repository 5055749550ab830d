package engine

import (
	"cmp"
	"slices"

	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/core/zed"
)

// WriteRank is an update's place in a write that is too large for one transaction. If the updates go
// in the order of their ranks, then midway through nobody has access that they lack both before and
// after the write. The exception is a relation that both grants and bans, for which no order is safe.
type WriteRank int

// The ranks.
const (
	Banning WriteRank = iota
	Revoking
	// Changing is for a new condition, which may narrow or widen, and for a relation that counts both ways.
	Changing
	Granting
	Unbanning
)

// RankOf returns an update's rank. One with a condition is taken to replace a tuple that is there.
func RankOf(p *policy.Policy, u tuple.Update) WriteRank {
	switch {
	case u.Delete:
		return rankByDirection(p, u.Tuple, Revoking, Unbanning)
	case u.Condition.IsZero():
		return RankOfNew(p, u.Tuple)
	}
	return Changing
}

// RankOfNew returns the rank for writing a tuple that SpiceDB is known to lack.
func RankOfNew(p *policy.Policy, t tuple.Tuple) WriteRank {
	return rankByDirection(p, t, Granting, Banning)
}

func rankByDirection(p *policy.Policy, t tuple.Tuple, forGrant, forBan WriteRank) WriteRank {
	switch p.Direction(t.Resource.Type, t.Relation) {
	case zed.Widens:
		return forGrant
	case zed.Narrows:
		return forBan
	}
	return Changing
}

// SortByRank puts updates in the order of their ranks.
func SortByRank(p *policy.Policy, updates []tuple.Update) {
	slices.SortStableFunc(updates, func(a, b tuple.Update) int { return cmp.Compare(RankOf(p, a), RankOf(p, b)) })
}

// Widens reports whether an update to a relation with a direction may give anyone more access. A ban
// with a condition may, because it can replace a stricter one.
func Widens(direction zed.Direction, u tuple.Update) bool {
	if u.Delete {
		return direction&zed.Narrows != 0
	}
	return direction&zed.Widens != 0 || !u.Condition.IsZero()
}
