package policy

import (
	"cmp"
	"maps"
	"slices"

	"github.com/relsync/relsync/internal/core/names"
)

// v1RoleType is fixed: permissions-api has it built in.
const v1RoleType = "role"

func bindingActions() []string {
	return []string{names.BindingCreate, names.BindingDelete, names.BindingGet, names.BindingList, names.BindingUpdate}
}

func (d *document) findType(name string) *typeDecl {
	if i := slices.IndexFunc(d.types, func(t typeDecl) bool { return t.name.text == name }); i >= 0 {
		return &d.types[i]
	}
	return nil
}

func (d *document) firstV1Condition() (at place, found bool) {
	for _, binding := range d.bindings {
		for _, condition := range slices.Concat(binding.allOf...) {
			if condition.kind == roleBindingV1 {
				return condition.at, true
			}
		}
	}
	return place{}, false
}

// supplyRoleTypes declares the types that the language takes for granted.
func (c *compiler) supplyRoleTypes() {
	at, usesV1 := c.doc.firstV1Condition()
	if rbac := c.doc.rbac; rbac != nil {
		defaultRole := v1RoleType
		if usesV1 || c.doc.findType(v1RoleType) != nil {
			defaultRole = "rolev2"
		}
		c.supplyRBACType(&rbac.role, defaultRole, "permrv2")
		c.supplyRBACType(&rbac.binding, "role_binding", "permrbn")
		if rbac.role.name.text == rbac.binding.name.text {
			c.errorf(rbac.binding.name.at, "roleResource and roleBindingResource need different names")
		}
		if usesV1 && rbac.role.name.text == v1RoleType {
			c.errorf(rbac.role.name.at, `roleResource cannot be "role": the roleBinding condition at %s needs that type for v1 roles`, at)
		}
		for _, action := range append(bindingActions(), names.AvailableRoles) {
			c.actions[action] = cmp.Or(c.actions[action], rbac.at)
		}
	}
	if !usesV1 {
		return
	}
	role := c.supplyType(word{v1RoleType, at}, "permrol")
	if !slices.ContainsFunc(role.relations, func(r relationDecl) bool { return r.name.text == names.Subject }) {
		user, client := word{"user", at}, word{"client", at}
		role.relations = append(role.relations, relationDecl{name: word{names.Subject, at}, targets: []targetDecl{{name: user}, {name: client}}})
		c.supplyType(user, "idntusr")
		c.supplyType(client, "idntcli")
	}
}

// supplyType declares a type unless the policy does. The result is valid until the next call.
func (c *compiler) supplyType(name word, prefix string) *typeDecl {
	if c.doc.findType(name.text) == nil {
		c.doc.types = append(c.doc.types, typeDecl{name: name, prefix: word{prefix, name.at}})
	}
	return c.doc.findType(name.text)
}

func (c *compiler) supplyRBACType(decl *typeDecl, name, prefix string) {
	if decl.name.text == "" {
		decl.name = word{name, c.doc.rbac.at}
	}
	t := c.supplyType(decl.name, prefix)
	if decl.prefix.text != "" {
		t.prefix = decl.prefix
	}
	if len(t.relations) > 0 {
		c.warnf(t.name.at, "rbac generates the relationships of %q; those declared here are not used", t.name.text)
		t.relations = nil
	}
}

func (c *compiler) kindOf(decl *typeDecl) Kind {
	rbac := c.doc.rbac
	switch name := decl.name.text; {
	case rbac != nil && name == rbac.role.name.text:
		return RoleV2
	case rbac != nil && name == rbac.binding.name.text:
		return Binding
	case name == v1RoleType && slices.ContainsFunc(decl.relations, func(r relationDecl) bool { return r.name.text == names.Subject }):
		return RoleV1
	}
	return Resource
}

// addRoleRelations generates the relations of v2 roles, their owners and bindings.
func (c *compiler) addRoleRelations() {
	rbac, role, binding := c.doc.rbac, c.policy.byKind[RoleV2], c.policy.byKind[Binding]
	if role == nil || binding == nil {
		return
	}
	if len(rbac.bindingSubjects) == 0 && len(rbac.roleSubjects) == 0 {
		c.errorf(rbac.at, "rbac needs roleSubjectTypes and roleBindingSubjects")
	}
	subjects, holders := c.expand(rbac.bindingSubjects...), c.expand(rbac.roleSubjects...)
	if len(rbac.bindingSubjects) == 0 {
		subjects = slices.Clone(holders)
	}
	if len(rbac.roleSubjects) == 0 {
		holders = slices.DeleteFunc(slices.Clone(subjects), func(t Target) bool { return t.Relation != "" })
		if len(holders) == 0 && len(subjects) > 0 {
			c.errorf(rbac.at, "rbac needs roleSubjectTypes")
		}
	}
	var everyone []Target
	for _, holder := range holders {
		everyone = appendNew(everyone, Target{Type: holder.Type, Wildcard: true})
	}
	c.addRelation(binding, word{names.Role, rbac.at}, []Target{{Type: role.Name}})
	c.addRelation(binding, word{names.Subject, rbac.at}, subjects)
	for _, action := range slices.Sorted(maps.Keys(c.actions)) {
		relation := c.actionRelation(word{action, c.actions[action]})
		c.addRelation(role, relation, everyone)
		c.addPermission(binding, word{action, relation.at}, []Term{{names.Role, relation.text}}, []Term{{Relation: names.Subject}})
	}
	if owners := c.expand(rbac.owners...); len(owners) > 0 {
		c.addRelation(role, word{names.Owner, rbac.at}, owners)
		for _, owner := range owners {
			c.supplyRelation(c.policy.types[owner.Type], word{names.MemberRole, rbac.at}, Target{Type: role.Name})
		}
	}
}

// actionRelation names the relation that grants an action.
func (c *compiler) actionRelation(action word) word {
	relation := word{action.text + names.ActionSuffix, action.at}
	if spiceDBName.MatchString(action.text) && !spiceDBName.MatchString(relation.text) {
		c.errorf(action.at, "action %q is too long: SpiceDB allows 64 characters, and its relation adds %s", action.text, names.ActionSuffix)
	}
	return relation
}

// supplyRelation adds a relation that roles manage, unless the policy declares it.
func (c *compiler) supplyRelation(t *Type, name word, target Target) {
	if relation := t.Relation(name.text); relation == nil {
		c.addRelation(t, name, []Target{target})
	} else if !slices.Contains(relation.Targets, target) && len(relation.Targets) > 0 {
		c.errorf(name.at, "%s#%s must allow %s, because roles and bindings use it", t.Name, name.text, target.Type)
	}
}

func (c *compiler) supplyV1Relation(t *Type, action word) string {
	relation := c.actionRelation(action)
	c.supplyRelation(t, relation, Target{Type: v1RoleType, Relation: names.Subject})
	return relation.text
}

// supplyGrant readies a type for v2 bindings: the grant, and the actions that manage them.
func (c *compiler) supplyGrant(t *Type, at place) bool {
	binding := c.policy.byKind[Binding]
	if binding == nil {
		if !c.doc.partial {
			c.errorf(at, "roleBindingV2 needs an rbac section in the policy")
		}
		return false
	}
	c.supplyRelation(t, word{names.Grant, at}, Target{Type: binding.Name})
	c.bindable[t.Name] = true
	return true
}

// addRolePermissions generates what the policy's own action bindings left out.
func (c *compiler) addRolePermissions() {
	for _, t := range c.policy.Types() {
		for _, from := range c.decls[t.Name].inheritFrom {
			c.followable(t, from)
		}
		if c.doc.rbac == nil {
			continue
		}
		supply := func(action string, terms []Term) {
			if len(terms) > 0 && t.Permission(action) == nil {
				c.addPermission(t, word{action, c.doc.rbac.at}, terms)
			}
		}
		var available []Term
		if c.ownsRoles(t) {
			available = []Term{{Relation: names.MemberRole}}
		}
		supply(names.AvailableRoles, append(available, c.inheritedTerms(t, names.AvailableRoles)...))
		if c.bindable[t.Name] {
			for _, action := range bindingActions() {
				supply(action, c.grantTerms(t, action, true))
			}
		}
	}
}

func (c *compiler) ownsRoles(t *Type) bool {
	role := c.policy.byKind[RoleV2]
	if role == nil || role.Relation(names.Owner) == nil {
		return false
	}
	_, owns := role.Relation(names.Owner).Target(t.Name)
	return owns
}
