package policy

import (
	"slices"
	"strings"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/core/zed"
)

// Relation returns a relation of a type, or nil if the policy lacks either.
func (p *Policy) Relation(typeName, relation string) *Relation {
	t := p.Type(typeName)
	if t == nil {
		return nil
	}
	return t.Relation(relation)
}

// HasConvention reports whether events that no mapping matches are read by the convention of docs/events.md.
func (p *Policy) HasConvention() bool { return p.own == nil }

// HasBans reports whether some permission subtracts, so that a new tuple can take access away.
func (p *Policy) HasBans() bool { return p.own != nil && p.own.Subtracts }

// TypePartOf returns the part of an ID that would say its type, also if the policy has no such type.
func (p *Policy) TypePartOf(id string) string {
	separator := "-"
	if p.own != nil {
		separator = ":"
	}
	part, _, _ := strings.Cut(id, separator)
	return part
}

// Holds reports whether the schema has room for a tuple.
func (p *Policy) Holds(t tuple.Tuple) bool {
	relation := p.Relation(t.Resource.Type, t.Relation)
	if relation == nil {
		return false
	}
	subjectType := t.SubjectType("")
	// Another writer may have widened a generated schema for conditions of its own.
	isOthersCondition := t.Condition.HasCaveat() || t.Relation != names.Grant
	if p.own == nil && isOthersCondition {
		subjectType = subjectType.Form()
	}
	return slices.Contains(relation.subjects, subjectType)
}

// LoopsOnItself reports whether a check would go round for ever on a tuple whose subject is its own resource.
func (p *Policy) LoopsOnItself(t tuple.Tuple) bool {
	resourceType := p.Type(t.Resource.Type)
	if p.own == nil {
		return resourceType.Relation(t.Relation).Traversed
	}
	loops := t.SubjectRelation == t.Relation
	for _, permission := range resourceType.Permissions {
		p.own.Member(resourceType.Name, permission.Name).Expression.Leaves(func(leaf *zed.Expression, _ bool) {
			if leaf.Relation == t.Relation && leaf.Target == permission.Name {
				loops = true
			}
		})
	}
	return loops
}
