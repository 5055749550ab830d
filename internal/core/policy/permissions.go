package policy

import (
	"maps"
	"slices"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/text"
)

// bindActions makes a permission of each action binding, on each type that it names.
func (c *compiler) bindActions() {
	for _, binding := range c.doc.bindings {
		if _, known := c.actions[binding.action.text]; !known {
			c.unknown("action", binding.action, "", slices.Collect(maps.Keys(c.actions)))
		}
		for _, target := range c.expand(targetDecl{name: binding.typeName}) {
			t := c.policy.types[target.Type]
			allOf, withinLimit := c.termSets(t, binding)
			if !withinLimit {
				return
			}
			if binding.action.text != "" {
				c.addPermission(t, binding.action, allOf...)
			}
		}
	}
}

// termSets returns the terms for each of an action binding's sets of conditions.
func (c *compiler) termSets(t *Type, binding bindingDecl) (allOf [][]Term, withinLimit bool) {
	for _, set := range binding.allOf {
		var anyOf []Term
		for _, condition := range set {
			if !c.countExpanded(condition.at, 1) {
				return nil, false
			}
			terms := c.terms(t, binding.action, condition)
			anyOf = appendNew(anyOf, terms...)
		}
		allOf = append(allOf, anyOf)
	}
	return allOf, true
}

func (c *compiler) addPermission(t *Type, name word, allOf ...[]Term) {
	if !c.declareMemberOnce(t, name) {
		return
	}
	i, _ := t.searchPermissions(name.text)
	t.Permissions = slices.Insert(t.Permissions, i, &Permission{Name: name.text, AllOf: allOf})
}

// terms returns what one condition adds to a permission, and gives the type the relations that this needs.
func (c *compiler) terms(t *Type, action word, condition conditionDecl) []Term {
	switch condition.kind {
	case roleBindingV1:
		relation := c.supplyV1Relation(t, action)
		return []Term{{Relation: relation}}
	case roleBindingV2:
		if !c.supplyGrant(t, condition.at) {
			return nil
		}
		if c.typeDecls[t.Name].inheritAll {
			return c.grantedOrInherited(t, action.text)
		}
		return []Term{grantTerm(action.text)}
	case relationshipAction:
		c.lateChecks = append(c.lateChecks, func() { c.checkRelationshipAction(t, action.text, condition) })
		return []Term{{Relation: condition.relation.text, Action: condition.action.text}}
	default:
		return nil
	}
}

// grantTerm holds for those to whom a binding on the resource itself gives an action.
func grantTerm(action string) Term { return Term{Relation: names.Grant, Action: action} }

func (c *compiler) grantedOrInherited(t *Type, action string) []Term {
	granted := []Term{grantTerm(action)}
	return appendNew(granted, c.inheritedTerms(t, action)...)
}

// inheritedTerms hold for those who may do the action on a resource that the type inherits from.
func (c *compiler) inheritedTerms(t *Type, action string) (terms []Term) {
	for _, from := range c.typeDecls[t.Name].inheritFrom {
		terms = appendNew(terms, Term{Relation: from.text, Action: action})
	}
	return terms
}

// checkRelationshipAction checks a condition of an action. With no actionName, the condition names
// a relation or a permission of the same resource. With one, it is an arrow to other resources.
func (c *compiler) checkRelationshipAction(t *Type, action string, condition conditionDecl) {
	name := condition.relation
	isArrow := condition.action.text != ""
	if !isArrow && t.hasMember(name.text) {
		if t.Permission(name.text) != nil && t.leadsTo(name.text, action, map[string]bool{}) {
			c.errorf(name.at, "action %s on %s is defined in terms of itself", text.Quote(action), t.Name)
		}
		return
	}
	wanted := condition.action
	for _, target := range c.checkFollowable(t, name) {
		targetType := c.policy.types[target.Type]
		if targetType.hasMember(wanted.text) || c.doc.incomplete {
			continue
		}
		hint := c.hint(wanted.text, targetType.Actions())
		c.errorf(wanted.at, "action %s is not bound to %s, which %s#%s points to%s",
			text.Quote(wanted.text), targetType.Name, t.Name, name.text, hint)
	}
}

// checkFollowable reports a relation that an arrow cannot follow. It returns the targets, if there is such a relation.
func (c *compiler) checkFollowable(t *Type, name word) []Target {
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

// termsOf returns the terms of the named permission, or nil if the type has none of that name.
func (t *Type) termsOf(name string) []Term {
	permission := t.Permission(name)
	if permission == nil {
		return nil
	}
	return permission.terms()
}

func (p *Permission) terms() []Term { return slices.Concat(p.AllOf...) }
