package policy

import (
	"github.com/relsync/relsync/internal/core/text"
)

func (c *compiler) declareConvention() dialect {
	for _, name := range c.doc.escaped {
		c.errorf(name.at, "escapeIds needs a .zed schema; the IDs of resourceTypes are prefixed, and are stored as they are")
	}
	if c.policy.expiringBindings = c.doc.expiring; c.doc.expiring && c.doc.rbac == nil && !c.doc.partial {
		c.errorf(c.doc.convention[0].at, "expiringBindings needs an rbac section in the policy")
	}
	c.declareActions()
	c.declareTypes()
	c.declareUnions()
	for _, t := range c.policy.Types() {
		for _, relation := range c.decls[t.Name].relations {
			c.declareRelation(t, relation)
		}
	}
	c.addRoleRelations()
	c.bindActions()
	c.addRolePermissions()
	for _, check := range c.checks {
		check()
	}
	c.declareIgnored()
	c.declareSpecifiers()
	if c.errors == 0 {
		c.classify()
		c.mapFields()
	}
	return prefixedDialect{policy: c.policy}
}

func (c *compiler) declareActions() {
	for _, action := range c.doc.actions {
		if c.validName("action", action) && c.unique("action "+text.Quote(action.text), action.at) {
			c.actions[action.text] = action.at
		}
	}
}

func (c *compiler) declareTypes() {
	c.supplyRoleTypes()
	for i := range c.doc.types {
		decl := &c.doc.types[i]
		if !c.validName("resource type", decl.name) || !c.unique("type "+text.Quote(decl.name.text), decl.name.at) {
			continue
		}
		t := &Type{Name: decl.name.text, Prefix: decl.prefix.text, Kind: c.kindOf(decl), ReplaceOnUpdate: decl.replaceOnUpdate}
		c.policy.types[t.Name], c.decls[t.Name] = t, decl
		if t.Kind != Resource {
			c.policy.byKind[t.Kind] = t
		}
		if decl.prefix.text == "" {
			c.errorf(decl.prefix.at, "resource type %s has no idPrefix", text.Quote(t.Name))
		} else if c.validPrefix(decl.prefix) && c.unique("idPrefix "+text.Quote(t.Prefix), decl.prefix.at) {
			c.policy.byPrefix[t.Prefix] = t
		}
		for _, attribute := range decl.attributes {
			if attribute.text == "" {
				c.errorf(attribute.at, "the attribute has no name")
			} else if c.unique("attribute "+text.Quote(text.Fold(attribute.text))+" of "+t.Name, attribute.at) {
				t.Attributes = append(t.Attributes, attribute.text)
			}
		}
	}
}

func (c *compiler) validPrefix(prefix word) bool {
	valid := prefixShape.MatchString(prefix.text)
	if !valid {
		c.errorf(prefix.at, "invalid prefix %s: use 1 to 64 letters, digits and _; an ID is split at its first hyphen", text.Quote(prefix.text))
	}
	return valid
}

func (c *compiler) declareIgnored() {
	for _, prefix := range c.doc.ignored {
		if t := c.policy.byPrefix[prefix.text]; t != nil {
			c.errorf(prefix.at, "prefix %q is ignored, but type %q has it", prefix.text, t.Name)
		}
		c.policy.ignored[prefix.text] = c.validPrefix(prefix)
	}
}

func (c *compiler) declareUnions() {
	for _, union := range c.doc.unions {
		if union.name.text == "" {
			c.errorf(union.name.at, "the union has no name")
		} else if c.unique("type "+text.Quote(union.name.text), union.name.at) {
			c.unions[union.name.text] = union
		}
	}
	for _, union := range c.doc.unions {
		if len(union.members) == 0 {
			c.errorf(union.name.at, "union %s has no resource types", text.Quote(union.name.text))
		}
		for _, member := range union.members {
			if _, nested := c.unions[member.name.text]; nested {
				c.errorf(member.name.at, "%s is a union; a union can hold only resource types", text.Quote(member.name.text))
			} else if c.policy.types[member.name.text] == nil {
				c.unknownType(member.name)
			}
		}
	}
}
