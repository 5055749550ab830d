package policy

import (
	"maps"
	"slices"

	"github.com/relsync/relsync/internal/core/names"
)

// The functions named supply add what roles and bindings need, where the policy does not declare it.

// v1RoleType is fixed, because permissions-api has it built in.
const v1RoleType = "role"

func bindingActions() []string {
	return []string{names.BindingCreate, names.BindingDelete, names.BindingGet, names.BindingList, names.BindingUpdate}
}

// findType returns the declaration of a type, or nil. The result is valid until a type is added.
func (d *document) findType(name string) *typeDecl {
	i := slices.IndexFunc(d.types, func(t typeDecl) bool { return t.name.text == name })
	if i < 0 {
		return nil
	}
	return &d.types[i]
}

func (d *typeDecl) hasRelation(name string) bool {
	return slices.ContainsFunc(d.relations, func(relation relationDecl) bool { return relation.name.text == name })
}

// firstV1Condition returns the place of the first roleBinding condition, which is not given if there is none.
func (d *document) firstV1Condition() place {
	for _, binding := range d.bindings {
		for _, condition := range slices.Concat(binding.allOf...) {
			if condition.kind == roleBindingV1 {
				return condition.at
			}
		}
	}
	return place{}
}

// supplyRoleTypes declares the types that the language takes for granted.
func (c *compiler) supplyRoleTypes() {
	v1Condition := c.doc.firstV1Condition()
	if c.doc.rbac != nil {
		c.supplyV2Types(v1Condition)
	}
	if v1Condition.given() {
		c.supplyV1Types(v1Condition)
	}
}

// supplyV2Types declares the role and binding types of the rbac section, and the actions that manage them.
func (c *compiler) supplyV2Types(v1Condition place) {
	rbac := c.doc.rbac
	defaultRole := v1RoleType
	if v1Condition.given() || c.doc.findType(v1RoleType) != nil {
		defaultRole = "rolev2"
	}
	c.supplyRBACType(&rbac.role, defaultRole, "permrv2")
	c.supplyRBACType(&rbac.binding, "role_binding", "permrbn")
	if rbac.role.name.text == rbac.binding.name.text {
		c.errorf(rbac.binding.name.at, "roleResource and roleBindingResource need different names")
	}
	if v1Condition.given() && rbac.role.name.text == v1RoleType {
		c.errorf(rbac.role.name.at,
			`roleResource cannot be "role": the roleBinding condition at %s needs that type for v1 roles`, v1Condition)
	}
	for _, action := range append(bindingActions(), names.AvailableRoles) {
		if _, declared := c.actions[action]; !declared {
			c.actions[action] = rbac.at
		}
	}
}

// supplyV1Types declares the v1 role. Its subjects are users and clients, unless the policy says otherwise.
func (c *compiler) supplyV1Types(at place) {
	role := c.supplyType(word{text: v1RoleType, at: at}, "permrol")
	if role.hasRelation(names.Subject) {
		return
	}
	user := word{text: "user", at: at}
	client := word{text: "client", at: at}
	role.relations = append(role.relations, relationDecl{
		name:    word{text: names.Subject, at: at},
		targets: []targetDecl{{name: user}, {name: client}},
	})
	c.supplyType(user, "idntusr")
	c.supplyType(client, "idntcli")
}

// supplyType declares a type unless the policy does. The result is valid until the next call.
func (c *compiler) supplyType(name word, prefix string) *typeDecl {
	if c.doc.findType(name.text) == nil {
		c.doc.types = append(c.doc.types, typeDecl{name: name, prefix: word{prefix, name.at}})
	}
	return c.doc.findType(name.text)
}

// supplyRBACType declares the role or the binding type. The name and the prefix are its defaults.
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
	name := decl.name.text
	switch {
	case rbac != nil && name == rbac.role.name.text:
		return RoleV2
	case rbac != nil && name == rbac.binding.name.text:
		return Binding
	case name == v1RoleType && decl.hasRelation(names.Subject):
		return RoleV1
	}
	return Resource
}

// addRoleRelations generates the relations of v2 roles, their owners and bindings. For the action get, they are:
//
//	role     relation get_rel: user:*
//	binding  relation role: role
//	binding  relation subject: user | group#member
//	binding  permission get = role->get_rel & subject
func (c *compiler) addRoleRelations() {
	role := c.policy.byKind[RoleV2]
	binding := c.policy.byKind[Binding]
	if role == nil || binding == nil {
		return
	}
	rbac := c.doc.rbac
	roleSubjects, bindingSubjects := c.rbacSubjects()
	var everyone []Target
	for _, subject := range roleSubjects {
		everyone = appendNew(everyone, Target{Type: subject.Type, Wildcard: true})
	}
	c.addRelation(binding, word{names.Role, rbac.at}, []Target{{Type: role.Name}})
	c.addRelation(binding, word{names.Subject, rbac.at}, bindingSubjects)
	for _, name := range slices.Sorted(maps.Keys(c.actions)) {
		action := word{text: name, at: c.actions[name]}
		relation := c.actionRelation(action)
		c.addRelation(role, relation, everyone)
		roleHasAction := []Term{{Relation: names.Role, Action: relation.text}}
		isSubject := []Term{{Relation: names.Subject}}
		c.addPermission(binding, action, roleHasAction, isSubject)
	}
	c.addRoleOwners(role)
}

// rbacSubjects returns the subjects of roles and of bindings. If either list is left out, it follows from the other.
func (c *compiler) rbacSubjects() (ofRoles, ofBindings []Target) {
	rbac := c.doc.rbac
	if len(rbac.bindingSubjects) == 0 && len(rbac.roleSubjects) == 0 {
		c.errorf(rbac.at, "rbac needs roleSubjectTypes and roleBindingSubjects")
	}
	ofBindings = c.expand(rbac.bindingSubjects...)
	ofRoles = c.expand(rbac.roleSubjects...)
	if len(rbac.bindingSubjects) == 0 {
		ofBindings = slices.Clone(ofRoles)
	}
	if len(rbac.roleSubjects) == 0 {
		// A role's subjects become wildcards, and a set such as group#member has none.
		isSet := func(target Target) bool { return target.Relation != "" }
		ofRoles = slices.DeleteFunc(slices.Clone(ofBindings), isSet)
		if len(ofRoles) == 0 && len(ofBindings) > 0 {
			c.errorf(rbac.at, "rbac needs roleSubjectTypes")
		}
	}
	return ofRoles, ofBindings
}

// addRoleOwners links the role type with the types that can own a role, in both directions.
func (c *compiler) addRoleOwners(role *Type) {
	rbac := c.doc.rbac
	owners := c.expand(rbac.owners...)
	if len(owners) == 0 {
		return
	}
	c.addRelation(role, word{names.Owner, rbac.at}, owners)
	for _, owner := range owners {
		c.supplyRelation(c.policy.types[owner.Type], word{names.MemberRole, rbac.at}, Target{Type: role.Name})
	}
}

// actionRelation names the relation that grants an action.
func (c *compiler) actionRelation(action word) word {
	relation := word{action.text + names.ActionSuffix, action.at}
	if spiceDBName.MatchString(action.text) && !spiceDBName.MatchString(relation.text) {
		c.errorf(action.at, "action %q is too long: SpiceDB allows 64 characters, and its relation adds %s",
			action.text, names.ActionSuffix)
	}
	return relation
}

// supplyRelation adds a relation that roles manage, unless the policy declares it.
func (c *compiler) supplyRelation(t *Type, name word, target Target) {
	relation := t.Relation(name.text)
	if relation == nil {
		c.addRelation(t, name, []Target{target})
		return
	}
	// A relation with no targets has been reported already.
	if len(relation.Targets) > 0 && !slices.Contains(relation.Targets, target) {
		c.errorf(name.at, "%s#%s must allow %s, because roles and bindings use it", t.Name, name.text, target.Type)
	}
}

// supplyV1Relation adds the relation through which v1 roles grant an action, and returns its name.
func (c *compiler) supplyV1Relation(t *Type, action word) string {
	relation := c.actionRelation(action)
	c.supplyRelation(t, relation, Target{Type: v1RoleType, Relation: names.Subject})
	return relation.text
}

// supplyGrant adds the relation that attaches v2 bindings to a type. It returns false if the policy has no bindings.
func (c *compiler) supplyGrant(t *Type, at place) bool {
	binding := c.policy.byKind[Binding]
	if binding == nil {
		if !c.doc.incomplete {
			c.errorf(at, "roleBindingV2 needs an rbac section in the policy")
		}
		return false
	}
	c.supplyRelation(t, word{names.Grant, at}, Target{Type: binding.Name})
	c.bindable[t.Name] = true
	return true
}

// addRolePermissions checks what each type inherits from, and generates the permissions that list
// roles and manage bindings, where the policy's own action bindings left them out.
func (c *compiler) addRolePermissions() {
	for _, t := range c.policy.Types() {
		for _, from := range c.typeDecls[t.Name].inheritFrom {
			c.checkFollowable(t, from)
		}
		if c.doc.rbac == nil {
			continue
		}
		c.supplyPermission(t, names.AvailableRoles, c.availableRoleTerms(t))
		if c.bindable[t.Name] {
			for _, action := range bindingActions() {
				c.supplyPermission(t, action, c.grantedOrInherited(t, action))
			}
		}
	}
}

func (c *compiler) supplyPermission(t *Type, action string, terms []Term) {
	if len(terms) > 0 && t.Permission(action) == nil {
		c.addPermission(t, word{action, c.doc.rbac.at}, terms)
	}
}

// availableRoleTerms hold for the roles that a resource owns or inherits.
func (c *compiler) availableRoleTerms(t *Type) []Term {
	var terms []Term
	if c.ownsRoles(t) {
		terms = append(terms, Term{Relation: names.MemberRole})
	}
	return append(terms, c.inheritedTerms(t, names.AvailableRoles)...)
}

func (c *compiler) ownsRoles(t *Type) bool {
	role := c.policy.byKind[RoleV2]
	return role != nil && allows(role.Relation(names.Owner), t)
}
