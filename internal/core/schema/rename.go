package schema

import (
	"slices"

	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/core/zed"
)

// HasRelation reports whether a definition has a relation, and not a permission, of that name.
func (s Schema) HasRelation(definition, name string) bool {
	member := s.Member(definition, name)
	return member != nil && member.Expression == nil
}

// ForeignUser returns a member outside a scope that depends on a relation, or "" if there is none.
func (s Schema) ForeignUser(scope Scope, definition, relation string) string {
	for _, other := range s.Definitions {
		if scope.Includes(other.Name) {
			continue
		}
		for _, member := range other.Members {
			if s.uses(other.Name, member, definition, relation) {
				return other.Name + "#" + member.Name
			}
		}
	}
	return ""
}

// uses reports whether a member of one definition names a relation of another, as a subject or after an arrow.
func (s Schema) uses(owner string, member *zed.Member, definition, relation string) bool {
	if member.Expression == nil {
		return slices.ContainsFunc(member.Subjects, func(subject tuple.SubjectType) bool {
			return subject.Type == definition && subject.Relation == relation
		})
	}
	isOfDefinition := func(subject tuple.SubjectType) bool { return subject.Type == definition }
	found := false
	member.Expression.Leaves(func(leaf *zed.Expression, _ bool) {
		followed := s.Member(owner, leaf.Relation)
		if leaf.Target == relation && followed != nil && slices.ContainsFunc(followed.Subjects, isOfDefinition) {
			found = true
		}
	})
	return found
}
