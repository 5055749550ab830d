package policy

import (
	"slices"
	"strings"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/text"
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

// mapFields decides which event field sets which relation. A declared field
// beats one derived from the relation's name, which beats one that adds a type.
func (c *compiler) mapFields() {
	for _, t := range c.policy.Types() {
		t.fields = map[string]*Relation{}
		var derived []*Relation
		for _, relation := range t.Relations {
			if !relation.Managed && !c.mapDeclaredFields(t, relation) {
				derived = append(derived, relation)
			}
		}
		derive := func(stem string, relation *Relation) {
			for _, field := range []string{text.Fold(stem + "id"), text.Fold(stem + "ids")} {
				if t.fields[field] == nil {
					t.fields[field] = relation
				}
			}
		}
		for _, relation := range derived {
			derive(relation.Name, relation)
			t.fieldNames = append(t.fieldNames, relation.Name+"_id", relation.Name+"_ids")
		}
		for _, relation := range derived {
			for _, target := range relation.Targets {
				derive(relation.Name+target.Type, relation)
			}
		}
	}
}

func (c *compiler) mapDeclaredFields(t *Type, relation *Relation) (declared bool) {
	for _, decl := range c.decls[t.Name].relations {
		if decl.name.text != relation.Name {
			continue
		}
		for _, field := range decl.fields {
			declared = true
			if strings.Contains(field.text, ".") {
				c.warnf(field.at, "field %s is read as one key, and does not reach into nested JSON; for that, use a mapping with change", text.Quote(field.text))
			}
			key := text.Fold(field.text)
			if other := t.fields[key]; other != nil && other != relation {
				c.errorf(field.at, "field %s already sets relation %q of %s", text.Quote(field.text), other.Name, t.Name)
			} else if key == "" {
				c.errorf(field.at, "the field has no name")
			}
			t.fields[key], t.fieldNames = relation, append(t.fieldNames, field.text)
		}
	}
	return declared
}
