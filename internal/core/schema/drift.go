package schema

import (
	"slices"

	"github.com/relsync/relsync/internal/core/tuple"
)

// Effect says what a difference in the stored schema does to access, compared with the policy's.
type Effect string

// The effects.
const (
	// Narrowing allows nothing more. Something is missing, or a permission provably allows no more.
	Narrowing Effect = "narrowing"
	// Unused is something that the policy lacks, and that none of the policy's permissions names.
	Unused Effect = "unused"
	// Widening may allow what the policy does not.
	Widening Effect = "widening"
)

// Drift is a difference in meaning between the stored schema and the policy's. Its Change is the
// one that would mend it.
type Drift struct {
	Change
	Effect Effect `json:"effect"`
}

// Drift is Diff without the changes that mean the same, and with the effect of each that is left.
func (s Schema) Drift(scope Scope, wanted Schema) []Drift {
	// The list is never nil, so that its JSON is never null.
	drifts := []Drift{}
	changes := s.Diff(scope, wanted)
	if len(changes) == 0 {
		return drifts
	}
	j := judge{
		scope:        scope,
		stored:       s,
		wanted:       wanted,
		usedByStored: s.allDependencies(),
		usedByWanted: wanted.allDependencies(),
	}
	for _, change := range changes {
		if effect, differs := j.effectOf(change); differs {
			drifts = append(drifts, Drift{Change: change, Effect: effect})
		}
	}
	return drifts
}

// judge finds the effects of the differences between two schemas.
type judge struct {
	scope                      Scope
	stored, wanted             Schema
	usedByStored, usedByWanted map[dependency]bool
}

func (j judge) effectOf(change Change) (effect Effect, differs bool) {
	r := ref{change.Definition, change.Member}
	switch {
	case change.Kind == Subject && change.From == j.scope.purgeMark().String():
		// The relation's expired tuples count, until the purge is finished.
		return Widening, true
	case change.Action == Remove:
		return j.effectOfExtra(change.Kind, r), true
	case change.Action == Add && change.Kind == Permission:
		// An arrow to a permission that is missing finds nobody.
		return j.effectOfFewerHolders(r), true
	case change.Action == Add && j.lostExpiration(change):
		return Widening, true
	case change.Action == Add:
		return Narrowing, true
	case change.Kind != Permission:
		return Widening, true
	}
	switch compareExpressions(j.wanted, j.stored, r) {
	case 0:
		return "", false
	case shrinks:
		return j.effectOfFewerHolders(r), true
	}
	return Widening, true
}

func (j judge) effectOfExtra(kind Kind, r ref) Effect {
	if kind != Relation && kind != Permission {
		return Unused
	}
	// The policy can still use the name, for the other kind of member or as the target of an arrow.
	if j.wanted.member(r) != nil || j.usedByWanted[dependency{r, false}] {
		return Widening
	}
	return Unused
}

func (j judge) effectOfFewerHolders(r ref) Effect {
	if j.usedByStored[dependency{r, true}] {
		return Widening
	}
	return Narrowing
}

// lostExpiration reports whether a missing subject type expires, and none of its form does in the
// stored relation. SpiceDB then counts the expired tuples that it still holds.
func (j judge) lostExpiration(change Change) bool {
	if change.Kind != Subject {
		return false
	}
	r := ref{change.Definition, change.Member}
	return slices.ContainsFunc(j.wanted.member(r).Subjects, func(subject tuple.SubjectType) bool {
		return subject.String() == change.To && subject.Expires && !j.stored.expires(r, subject.Form())
	})
}

// expires reports whether a relation allows tuples of a form to expire.
func (s Schema) expires(relation ref, form tuple.SubjectType) bool {
	m := s.member(relation)
	return m != nil && slices.ContainsFunc(m.Subjects, func(subject tuple.SubjectType) bool {
		return subject.Expires && subject.Form() == form
	})
}
