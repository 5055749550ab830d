package policy

import (
	"slices"

	"github.com/relsync/relsync/internal/core/names"
)

// classify works out what the policy only implies: which types are principals
// and groups, which relations form the resource tree, and which are memberships.
func (c *compiler) classify() {
	types := c.policy.Types()
	for _, t := range types {
		c.findSubjects(t)
	}
	membership := map[*Relation]bool{}
	for _, t := range types {
		if t.Members != "" {
			c.markMembership(t, t.Members, membership, map[string]bool{})
		}
	}
	for _, t := range types {
		for _, permission := range t.Permissions {
			for _, term := range slices.Concat(permission.AllOf...) {
				if relation := t.Relation(term.Relation); relation != nil && term.Action != "" {
					relation.Traversed = true
					relation.Parent = !membership[relation] && !relation.Managed && t.Kind != Binding
				}
			}
		}
		for _, relation := range t.Relations {
			inherits := slices.ContainsFunc(c.decls[t.Name].inheritFrom, func(w word) bool { return w.text == relation.Name })
			c.classifyRelation(relation, inherits, membership[relation])
			c.listSubjects(relation)
		}
	}
}

func (c *compiler) classifyRelation(relation *Relation, inherits, membership bool) {
	relation.leaves = map[string]bool{}
	for _, target := range relation.Targets {
		subject := c.policy.types[target.Type]
		up := inherits || relation.Name == "parent" || relation.Name == names.Owner && !subject.Principal
		relation.Parent = relation.Parent || up && target.Relation == ""
		relation.Traversed = relation.Traversed || relation.Parent || target.Relation != ""
		if subject.Principal && len(subject.Permissions) == 0 {
			relation.leaves[subject.Name] = true
		} else if subject.Principal || subject.Members != "" {
			relation.leaves[subject.Name] = !up && (subject.Principal && !relation.Parent || membership || target.Relation != "")
		}
	}
}

// findSubjects marks the principals and groups that a type's relations name.
func (c *compiler) findSubjects(t *Type) {
	granting := map[string]bool{names.Subject: t.Kind != Resource}
	for _, permission := range t.Permissions {
		for _, term := range slices.Concat(permission.AllOf...) {
			granting[term.Relation] = granting[term.Relation] || term.Action == ""
		}
	}
	for _, relation := range t.Relations {
		for _, target := range relation.Targets {
			subject := c.policy.types[target.Type]
			switch {
			case subject.Kind != Resource:
			case target.Relation != "":
				if subject.Members == "" || t.Kind == Binding {
					subject.Members = target.Relation
				}
			case target.Wildcard, granting[relation.Name] && (t.Kind != Resource || len(subject.Permissions) == 0):
				subject.Principal = true
			}
		}
	}
}

// markMembership marks the relations from which a group's members follow.
func (c *compiler) markMembership(t *Type, name string, membership map[*Relation]bool, seen map[string]bool) {
	if seen[name] {
		return
	}
	seen[name] = true
	if relation := t.Relation(name); relation != nil {
		membership[relation] = true
	}
	for _, term := range t.termsOf(name) {
		c.markMembership(t, term.Relation, membership, seen)
	}
}
