package schema

import (
	"fmt"
	"slices"

	"github.com/relsync/relsync/internal/core/zed"
)

// Impact is a permission whose meaning changes.
type Impact struct {
	Definition string `json:"definition"`
	Permission string `json:"permission"`
	// Direct is false if only something that the permission depends on changes.
	Direct bool `json:"direct"`
	// MayWiden is false if the permission provably allows nobody whom it did not.
	MayWiden bool `json:"may_widen"`
	// Causes are the changes that it comes from.
	Causes []Change `json:"-"`
}

func (i Impact) String() string {
	effect := "can only narrow"
	if i.MayWiden {
		effect = "may widen"
	}
	line := fmt.Sprintf("permission %s#%s %s access", i.Definition, i.Permission, effect)
	if i.Direct {
		return line
	}
	line += ", through " + i.Causes[0].What()
	if len(i.Causes) > 1 {
		line += fmt.Sprintf(" and %d more", len(i.Causes)-1)
	}
	return line
}

// Impacts lists the permissions that mean something else once a scope of s is replaced by wanted.
// Those of other writers count too, and those that only come or go do not.
func (s Schema) Impacts(scope Scope, wanted Schema) ([]Impact, error) {
	// The list is never nil, so that its JSON is never null.
	impacts := []Impact{}
	changes := s.Diff(scope, wanted)
	if len(changes) == 0 {
		return impacts, nil
	}
	next, err := Parse(s.Merge(scope, wanted))
	if err != nil {
		return nil, err
	}
	dependents := next.dependents(changes)
	found := map[ref]Impact{}
	for _, change := range changes {
		changed := ref{change.Definition, change.Member}
		for r, shifted := range spread(changed, s.shiftOf(change, next), dependents) {
			impact := found[r]
			impact.Direct = impact.Direct || r == changed
			impact.MayWiden = impact.MayWiden || shifted&grows != 0
			impact.Causes = append(impact.Causes, change)
			found[r] = impact
		}
	}
	for _, r := range next.refs() {
		impact, isShifted := found[r]
		if isShifted && s.member(r) != nil && (s.isPermission(r) || next.isPermission(r)) {
			impact.Definition, impact.Permission = r.definition, r.member
			impacts = append(impacts, impact)
		}
	}
	return impacts, nil
}

// shiftOf says what a change does to the member or the caveat that it is about. A new relation or
// subject type has no tuples yet, and the tuples of a subject type that goes are listed by themselves.
func (s Schema) shiftOf(change Change, next Schema) shift {
	r := ref{change.Definition, change.Member}
	switch {
	case change.Kind == Subject:
		return 0
	case change.Action == Alter && change.Kind == Permission:
		return compareExpressions(s, next, r)
	case change.Action == Alter:
		return eitherWay
	case change.Action == Remove && next.member(r) != nil:
		// A relation becomes a permission, or the reverse.
		return eitherWay
	case change.Action == Remove && change.Member != "":
		return shrinks
	case change.Action == Add && change.Kind == Permission && s.member(r) == nil:
		return grows
	}
	return 0
}

// dependents returns, for each member and caveat, the members that name it.
func (s Schema) dependents(changes []Change) map[ref][]dependency {
	altered := map[ref]bool{}
	for _, change := range changes {
		if change.Action == Alter {
			altered[ref{change.Definition, change.Member}] = true
		}
	}
	dependents := map[ref][]dependency{}
	for _, r := range s.refs() {
		named := s.dependencies(r)
		if altered[r] {
			// It is compared with its definition's other permissions written out, so their changes are in its own.
			named = s.dependenciesInlined(r)
		}
		for _, d := range named {
			dependents[d.ref] = append(dependents[d.ref], dependency{r, d.subtracted})
		}
	}
	return dependents
}

// dependenciesInlined is dependencies for a permission with those of its own definition written out.
func (s Schema) dependenciesInlined(permission ref) []dependency {
	var named []dependency
	visited := []dependency{{ref: permission}}
	for i := 0; i < len(visited); i++ {
		outer := visited[i]
		s.member(outer.ref).Expression.Leaves(func(leaf *zed.Expression, subtracted bool) {
			for _, r := range s.namedBy(permission.definition, leaf) {
				d := dependency{r, subtracted != outer.subtracted}
				switch {
				case leaf.Operator != zed.Reference || !s.isPermission(r):
					named = append(named, d)
				case !slices.Contains(visited, d):
					visited = append(visited, d)
				}
			}
		})
	}
	return named
}

// spread returns the shift of everything that depends on one member or caveat, and its own.
func spread(from ref, first shift, dependents map[ref][]dependency) map[ref]shift {
	shifts := map[ref]shift{}
	var visit func(ref, shift)
	visit = func(r ref, shifted shift) {
		if shifts[r]&shifted == shifted {
			return
		}
		shifts[r] |= shifted
		for _, dependent := range dependents[r] {
			if dependent.subtracted {
				visit(dependent.ref, shifted.reversed())
			} else {
				visit(dependent.ref, shifted)
			}
		}
	}
	visit(from, first)
	return shifts
}
