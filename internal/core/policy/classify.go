package policy

import (
	"slices"

	"github.com/relsync/relsync/internal/core/names"
)

// classifier works out what resourceTypes only imply: which types are principals and groups, which
// relations form the resource tree, and which relations a deleted subject leaves.
type classifier struct {
	policy    *Policy
	typeDecls map[string]*typeDecl
	// memberships has the relations from which some group's members follow.
	memberships map[*Relation]bool
}

// classify needs a policy with no errors, because it takes every target's type to exist.
func classify(p *Policy, typeDecls map[string]*typeDecl) {
	c := classifier{policy: p, typeDecls: typeDecls, memberships: map[*Relation]bool{}}
	types := p.Types()
	for _, t := range types {
		c.markPrincipalsAndGroups(t)
	}
	for _, t := range types {
		if t.Members != "" {
			c.markMemberships(t, t.Members, map[string]bool{})
		}
	}
	for _, t := range types {
		c.markArrows(t)
		for _, relation := range t.Relations {
			c.classifyRelation(t, relation)
		}
	}
}

// markPrincipalsAndGroups marks the types that the relations of a type name as subjects.
func (c classifier) markPrincipalsAndGroups(t *Type) {
	granting := grantingRelations(t)
	for _, relation := range t.Relations {
		for _, target := range relation.Targets {
			subject := c.policy.types[target.Type]
			if subject.Kind != Resource {
				continue
			}
			if target.Relation != "" {
				// If a group is named with several relations, a binding's choice wins, and otherwise the first.
				if subject.Members == "" || t.Kind == Binding {
					subject.Members = target.Relation
				}
				continue
			}
			// A type with permissions of its own is taken to act only if a role or a binding names it.
			canAct := t.Kind != Resource || len(subject.Permissions) == 0
			if target.Wildcard || granting[relation.Name] && canAct {
				subject.Principal = true
			}
		}
	}
}

// grantingRelations returns the names of the relations that give access to their own subjects, with no arrow.
func grantingRelations(t *Type) map[string]bool {
	granting := map[string]bool{}
	if t.Kind != Resource {
		granting[names.Subject] = true
	}
	for _, permission := range t.Permissions {
		for _, term := range permission.terms() {
			if term.Action == "" {
				granting[term.Relation] = true
			}
		}
	}
	return granting
}

// markMemberships marks the named relation of a group, or those that the named permission is made of.
func (c classifier) markMemberships(group *Type, name string, seen map[string]bool) {
	if seen[name] {
		return
	}
	seen[name] = true
	if relation := group.Relation(name); relation != nil {
		c.memberships[relation] = true
	}
	for _, term := range group.termsOf(name) {
		c.markMemberships(group, term.Relation, seen)
	}
}

// markArrows marks the relations that a permission follows, as view = parent->view does. Such a
// relation leads to a parent, unless it belongs to a group's members or to roles and bindings.
func (c classifier) markArrows(t *Type) {
	for _, permission := range t.Permissions {
		for _, term := range permission.terms() {
			relation := t.Relation(term.Relation)
			if relation == nil || term.Action == "" {
				continue
			}
			relation.Traversed = true
			relation.Parent = !c.memberships[relation] && !relation.Managed && t.Kind != Binding
		}
	}
}

// classifyRelation adds what a relation's name and targets say about it.
func (c classifier) classifyRelation(t *Type, relation *Relation) {
	isInheritedFrom := slices.ContainsFunc(c.typeDecls[t.Name].inheritFrom, func(from word) bool {
		return from.text == relation.Name
	})
	relation.leftBy = map[string]bool{}
	for _, target := range relation.Targets {
		subject := c.policy.types[target.Type]
		isSet := target.Relation != ""
		isOwningResource := relation.Name == names.Owner && !subject.Principal
		pointsUp := isInheritedFrom || relation.Name == "parent" || isOwningResource
		if pointsUp && !isSet {
			relation.Parent = true
		}
		if relation.Parent || isSet {
			relation.Traversed = true
		}

		switch {
		case subject.Principal && len(subject.Permissions) == 0:
			// No child can inherit from this subject, so nothing is lost when it leaves.
			relation.leftBy[subject.Name] = true
		case subject.Principal || subject.Members != "":
			// This subject can also be a parent, and a deleted parent keeps its children.
			isMember := c.memberships[relation] || isSet || subject.Principal && !relation.Parent
			relation.leftBy[subject.Name] = isMember && !pointsUp
		}
	}
}
