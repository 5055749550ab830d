package translator

import (
	"cmp"
	"slices"

	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/zed"
)

// Stage is an update's place in a write that goes in pieces. At no point does such a write allow what neither of its ends allows,
// except by a relation that counts both ways, for which no order is safe.
type Stage int

// The stages, for relsync's own packages.
const (
	Banning Stage = iota
	Revoking
	// Changing is for a new caveat, which may narrow a grant, and for a relation that counts both ways.
	Changing
	Granting
	Unbanning
)

// StageOf returns an update's stage. One with a caveat may replace a tuple, unless it is known to be new.
func StageOf(p *policy.Policy, u Update, isNew bool) Stage {
	switch direction := p.Direction(u.Resource.Type, u.Relation); {
	case direction == zed.Narrows && u.Delete:
		return Unbanning
	case direction == zed.Narrows && (isNew || u.Caveat == ""):
		return Banning
	case direction == zed.Widens && u.Delete:
		return Revoking
	case direction == zed.Widens && (isNew || u.Caveat == ""):
		return Granting
	}
	return Changing
}

// Sort puts updates in the order of their stages.
func Sort(p *policy.Policy, updates []Update) {
	slices.SortStableFunc(updates, func(a, b Update) int { return cmp.Compare(StageOf(p, a, false), StageOf(p, b, false)) })
}

// deleteOnlyNarrows is false for a type whose tuples can keep others out, as those of a banned team do.
func deleteOnlyNarrows(p *policy.Policy, kind *policy.Type) bool {
	if p.Zed() == nil || !p.Zed().Subtracts {
		return true
	}
	for _, holder := range p.Types() {
		for _, relation := range holder.Relations {
			direction := p.Direction(holder.Name, relation.Name)
			if slices.ContainsFunc(relation.Targets, func(t policy.Target) bool {
				return t.Type == kind.Name && (direction == zed.Both || direction == zed.Narrows && (t.Relation != "" || relation.Parent))
			}) {
				return false
			}
		}
	}
	return true
}
