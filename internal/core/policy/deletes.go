package policy

import "github.com/relsync/relsync/internal/core/zed"

// CanDelete reports whether some event can delete a resource of a type.
func (p *Policy) CanDelete(t *Type) bool { return p.dialect.canDelete(t) }

// A Type is part of the public API, so what only relsync asks of one is a function and not a method.

// DeleteEndsReferences reports whether the delete of a resource of a type can end tuples that name it as their subject.
func DeleteEndsReferences(t *Type) bool { return t.deleteEndsReferences }

// HistoryShowsReferences reports whether the tuples that name a resource of a type belong in its history. The type may be nil.
func HistoryShowsReferences(t *Type) bool {
	return t != nil && (t.Principal || DeleteEndsReferences(t))
}

// DeleteOnlyNarrows reports whether the delete of a resource of a type can only take access away.
// It cannot if the resource's own tuples keep others out, as those of a banned team do.
func (p *Policy) DeleteOnlyNarrows(t *Type) bool {
	if !p.HasBans() {
		return true
	}
	for _, holder := range p.types {
		for _, relation := range holder.Relations {
			direction := p.Direction(holder.Name, relation.Name)
			for _, target := range relation.Targets {
				bansThroughIt := direction == zed.Narrows && (target.Relation != "" || relation.Parent)
				if target.Type == t.Name && (direction == zed.Both || bansThroughIt) {
					return false
				}
			}
		}
	}
	return true
}

// TypesWithIndexedReferences returns the names of the types for which DeleteEndsReferences, sorted.
func (p *Policy) TypesWithIndexedReferences() []string {
	var typeNames []string
	for _, t := range p.Types() {
		if DeleteEndsReferences(t) {
			typeNames = append(typeNames, t.Name)
		}
	}
	return typeNames
}
