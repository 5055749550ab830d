package policy

import (
	"regexp"

	"github.com/relsync/relsync/internal/core/text"
)

var prefixShape = regexp.MustCompile(`^[A-Za-z0-9_]{1,64}$`)

// declareResourceTypes builds the types in stages: the names, the relations, the permissions, and
// then the checks and conclusions that need all three.
func (c *compiler) declareResourceTypes() dialect {
	for _, name := range c.doc.escaped {
		c.errorf(name.at, "escapeIds needs a .zed schema; the IDs of resourceTypes are prefixed, and are stored as they are")
	}
	c.declareExpiry()
	c.declareActions()
	c.supplyRoleTypes()
	for i := range c.doc.types {
		c.declareType(&c.doc.types[i])
	}
	c.declareUnions()

	types := c.policy.Types()
	for _, t := range types {
		for _, relation := range c.typeDecls[t.Name].relations {
			c.declareRelation(t, relation)
		}
	}
	c.addRoleRelations()

	c.bindActions()
	c.addRolePermissions()

	for _, check := range c.lateChecks {
		check()
	}
	c.declareIgnored()
	c.declareSpecifiers()
	if c.errors == 0 {
		classify(c.policy, c.typeDecls)
		for _, t := range types {
			c.listSubjects(t)
			c.mapFields(t)
		}
	}
	return prefixedDialect{policy: c.policy}
}

func (c *compiler) declareExpiry() {
	c.policy.expiringBindings = c.doc.expiringBindings
	if c.doc.expiringBindings && c.doc.rbac == nil && !c.doc.incomplete {
		c.errorf(c.doc.resourceTypeKeys[0].at, "expiringBindings needs an rbac section in the policy")
	}
}

func (c *compiler) declareActions() {
	for _, action := range c.doc.actions {
		if c.checkName("action", action) && c.declareOnce("action "+text.Quote(action.text), action.at) {
			c.actions[action.text] = action.at
		}
	}
}

func (c *compiler) declareType(decl *typeDecl) {
	if !c.checkName("resource type", decl.name) {
		return
	}
	if !c.declareOnce("type "+text.Quote(decl.name.text), decl.name.at) {
		return
	}
	t := &Type{Name: decl.name.text, Prefix: decl.prefix.text, Kind: c.kindOf(decl), ReplaceOnUpdate: decl.replaceOnUpdate}
	c.policy.types[t.Name] = t
	c.typeDecls[t.Name] = decl
	if t.Kind != Resource {
		c.policy.byKind[t.Kind] = t
	}
	c.declarePrefix(t, decl.prefix)
	for _, attribute := range decl.attributes {
		c.declareAttribute(t, attribute)
	}
}

func (c *compiler) declarePrefix(t *Type, prefix word) {
	if prefix.text == "" {
		c.errorf(prefix.at, "resource type %s has no idPrefix", text.Quote(t.Name))
		return
	}
	if c.validPrefix(prefix) && c.declareOnce("idPrefix "+text.Quote(prefix.text), prefix.at) {
		c.policy.byPrefix[prefix.text] = t
	}
}

func (c *compiler) declareAttribute(t *Type, attribute word) {
	if attribute.text == "" {
		c.errorf(attribute.at, "the attribute has no name")
		return
	}
	key := text.Fold(attribute.text)
	if c.declareOnce("attribute "+text.Quote(key)+" of "+t.Name, attribute.at) {
		t.Attributes = append(t.Attributes, attribute.text)
	}
}

func (c *compiler) validPrefix(prefix word) bool {
	valid := prefixShape.MatchString(prefix.text)
	if !valid {
		c.errorf(prefix.at, "invalid prefix %s: use 1 to 64 letters, digits and _; an ID is split at its first hyphen",
			text.Quote(prefix.text))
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

// declareUnions declares them all before it checks any, so that it can tell a nested union from an unknown type.
func (c *compiler) declareUnions() {
	for _, union := range c.doc.unions {
		if union.name.text == "" {
			c.errorf(union.name.at, "the union has no name")
		} else if c.declareOnce("type "+text.Quote(union.name.text), union.name.at) {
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
