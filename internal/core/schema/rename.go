package schema

import (
	"slices"

	"github.com/relsync/relsync/internal/core/names"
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

// Renamed returns the schema with the relations of a scope under their new names. It means the same as s
// does once the tuples have moved.
func (s Schema) Renamed(scope Scope, renames tuple.Renames) (Schema, error) {
	if len(renames) == 0 {
		return s, nil
	}
	r := renamer{schema: s, naming: scope.naming, renames: renames}
	return s.rewritten(scope, r.membersOf)
}

type renamer struct {
	schema  Schema
	naming  names.Naming
	renames tuple.Renames
}

func (r renamer) nameOf(definition, member string) string {
	return r.renames.Relation(r.naming.ReadType(definition), member)
}

func (r renamer) membersOf(d *zed.Definition) []zed.Member {
	var members []zed.Member
	for _, m := range d.Members {
		renamed := zed.Member{Name: r.nameOf(d.Name, m.Name)}
		// A rename that was interrupted has added the new relation already.
		if renamed.Name != m.Name && r.schema.Member(d.Name, renamed.Name) != nil {
			continue
		}
		for _, subject := range m.Subjects {
			subject.Relation = r.nameOf(subject.Type, subject.Relation)
			renamed.Subjects = append(renamed.Subjects, subject)
		}
		if m.Expression != nil {
			renamed.Expression = r.expressionOf(d.Name, m.Expression)
		}
		members = append(members, renamed)
	}
	return members
}

func (r renamer) expressionOf(definition string, e *zed.Expression) *zed.Expression {
	renamed := withOperands(e, func(operand *zed.Expression) *zed.Expression { return r.expressionOf(definition, operand) })
	renamed.Relation = r.nameOf(definition, e.Relation)
	followed := r.schema.Member(definition, e.Relation)
	if e.Target == "" || followed == nil {
		return renamed
	}
	// An arrow keeps its meaning only if its target gets one and the same name on all the types that have it.
	var targets []string
	for _, subject := range followed.Subjects {
		if r.schema.Member(subject.Type, e.Target) != nil {
			targets = append(targets, r.nameOf(subject.Type, e.Target))
		}
	}
	if targets = slices.Compact(targets); len(targets) == 1 {
		renamed.Target = targets[0]
	}
	return renamed
}
