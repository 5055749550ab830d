package policy

import (
	"maps"
	"slices"
	"strings"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/text"
)

func (c *compiler) bindActions() {
	for _, binding := range c.doc.bindings {
		if _, known := c.actions[binding.action.text]; !known {
			c.unknown("action", binding.action, "", slices.Collect(maps.Keys(c.actions)))
		}
		for _, target := range c.expand(targetDecl{name: binding.typeName}) {
			t := c.policy.types[target.Type]
			var allOf [][]Term
			for _, set := range binding.allOf {
				var terms []Term
				for _, condition := range set {
					if !c.withinLimit(condition.at, 1) {
						return
					}
					terms = appendNew(terms, c.terms(t, binding.action, condition)...)
				}
				allOf = append(allOf, terms)
			}
			if binding.action.text != "" {
				c.addPermission(t, binding.action, allOf...)
			}
		}
	}
}

func appendNew[T comparable](list []T, more ...T) []T {
	for _, item := range more {
		if !slices.Contains(list, item) {
			list = append(list, item)
		}
	}
	return list
}

func (c *compiler) addPermission(t *Type, name word, allOf ...[]Term) {
	if c.uniqueMember(t, name) {
		i, _ := slices.BinarySearchFunc(t.Permissions, name.text, func(p *Permission, name string) int { return strings.Compare(p.Name, name) })
		t.Permissions = slices.Insert(t.Permissions, i, &Permission{Name: name.text, AllOf: allOf})
	}
}

// terms returns what one condition adds to a permission.
func (c *compiler) terms(t *Type, action word, condition conditionDecl) []Term {
	switch condition.kind {
	case roleBindingV1:
		return []Term{{Relation: c.supplyV1Relation(t, action)}}
	case roleBindingV2:
		if !c.supplyGrant(t, condition.at) {
			return nil
		}
		return c.grantTerms(t, action.text, c.decls[t.Name].inheritAll)
	case relationshipAction:
		c.checks = append(c.checks, func() { c.checkRelationshipAction(t, action.text, condition) })
		return []Term{{condition.relation.text, condition.action.text}}
	default:
		return nil
	}
}

func (c *compiler) grantTerms(t *Type, action string, inherit bool) []Term {
	terms := []Term{{names.Grant, action}}
	if inherit {
		terms = appendNew(terms, c.inheritedTerms(t, action)...)
	}
	return terms
}

func (c *compiler) inheritedTerms(t *Type, action string) (terms []Term) {
	for _, from := range c.decls[t.Name].inheritFrom {
		terms = appendNew(terms, Term{from.text, action})
	}
	return terms
}

func (c *compiler) checkRelationshipAction(t *Type, action string, condition conditionDecl) {
	name := condition.relation
	if condition.action.text == "" && t.Permission(name.text) != nil {
		if t.leadsTo(name.text, action, map[string]bool{}) {
			c.errorf(name.at, "action %s on %s is defined in terms of itself", text.Quote(action), t.Name)
		}
		return
	}
	if condition.action.text == "" && t.Relation(name.text) != nil {
		return
	}
	for _, target := range c.followable(t, name) {
		on := c.policy.types[target.Type]
		if on.Permission(condition.action.text) == nil && on.Relation(condition.action.text) == nil && !c.doc.partial {
			c.errorf(condition.action.at, "action %s is not bound to %s, which %s#%s points to%s", text.Quote(condition.action.text),
				on.Name, t.Name, name.text, c.hint(condition.action.text, on.Actions()))
		}
	}
}

// followable returns the targets of a relation that a check is to follow.
func (c *compiler) followable(t *Type, name word) []Target {
	relation := t.Relation(name.text)
	if relation == nil {
		c.unknown("relation", name, " on "+t.Name, t.relationNames())
		return nil
	}
	if relation.hasWildcard() {
		c.errorf(name.at, "%s#%s allows a wildcard, so SpiceDB cannot follow it", t.Name, name.text)
	}
	return relation.Targets
}

// leadsTo reports whether one permission uses another of the same resource.
func (t *Type) leadsTo(from, to string, seen map[string]bool) bool {
	if from == to {
		return true
	}
	if seen[from] {
		return false
	}
	seen[from] = true
	return slices.ContainsFunc(t.termsOf(from), func(term Term) bool {
		return term.Action == "" && t.leadsTo(term.Relation, to, seen)
	})
}

func (t *Type) termsOf(permission string) []Term {
	if p := t.Permission(permission); p != nil {
		return slices.Concat(p.AllOf...)
	}
	return nil
}
