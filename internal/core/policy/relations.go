package policy

import (
	"slices"
	"strings"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/core/tuple"
)

// expand resolves types and unions to distinct concrete targets.
func (c *compiler) expand(decls ...targetDecl) []Target {
	var targets []Target
	seen := map[Target]bool{}
	for _, decl := range decls {
		members := c.membersOf(decl)
		if !c.countExpanded(decl.name.at, len(members)) {
			break
		}
		for _, member := range members {
			// A subjectRelation on a union outranks those on its members.
			relation := member.relation
			if decl.relation.text != "" {
				relation = decl.relation
			}
			target := Target{Type: member.name.text, Relation: relation.text, Wildcard: member.wildcard || decl.wildcard}
			if c.policy.types[target.Type] == nil || seen[target] {
				continue
			}
			seen[target] = true
			targets = append(targets, target)
			if target.Relation != "" {
				c.lateChecks = append(c.lateChecks, func() { c.checkSubjectRelation(target, relation) })
			}
		}
	}
	return targets
}

// membersOf returns the members of a union. It takes any other name for a union of one.
func (c *compiler) membersOf(decl targetDecl) []targetDecl {
	if union, ok := c.unions[decl.name.text]; ok {
		return union.members
	}
	if c.policy.types[decl.name.text] == nil {
		c.unknownType(decl.name)
	}
	return []targetDecl{decl}
}

func (c *compiler) checkSubjectRelation(target Target, name word) {
	t := c.policy.types[target.Type]
	relation := t.Relation(name.text)
	switch {
	case target.Wildcard:
		c.errorf(name.at, "a target takes subjectRelation or subjectIdentifier, not both")
	case relation != nil && relation.hasWildcard():
		c.errorf(name.at, "%s#%s allows a wildcard, so SpiceDB does not allow it as a subject", t.Name, name.text)
	case !t.hasMember(name.text):
		c.unknown("subjectRelation", name, " on "+t.Name, append(t.relationNames(), t.Actions()...))
	}
}

func (c *compiler) declareRelation(t *Type, decl relationDecl) {
	if len(decl.targets) == 0 {
		c.errorf(decl.name.at, "relationship %s has no targetTypes", text.Quote(decl.name.text))
	}
	targets := c.expand(decl.targets...)
	if c.checkName("relation", decl.name) {
		c.addRelation(t, decl.name, targets)
	}
	if len(decl.fields) > 0 && isManaged(decl.name.text) {
		c.errorf(decl.fields[0].at, "roles and bindings manage relation %q, so no field can set it", decl.name.text)
	}
}

// isManaged reports whether the tuples of a relation are derived from roles and bindings.
func isManaged(relation string) bool {
	return relation == names.Grant || relation == names.MemberRole || strings.HasSuffix(relation, names.ActionSuffix)
}

// declareMemberOnce is declareOnce for a relation or a permission, which cannot share a name on one type.
func (c *compiler) declareMemberOnce(t *Type, name word) bool {
	return c.declareOnce("relation or action "+text.Quote(name.text)+" on "+t.Name, name.at)
}

func (c *compiler) addRelation(t *Type, name word, targets []Target) {
	if !c.declareMemberOnce(t, name) {
		return
	}
	relation := &Relation{Name: name.text, Targets: targets, Managed: isManaged(name.text)}
	i, _ := t.searchRelations(name.text)
	t.Relations = slices.Insert(t.Relations, i, relation)
}

// listSubjects works out the subject types that the schema allows in each relation of a type.
func (c *compiler) listSubjects(t *Type) {
	for _, relation := range t.Relations {
		for _, target := range relation.Targets {
			subject := tuple.SubjectType{Type: target.Type, Relation: target.Relation, Wildcard: target.Wildcard}
			if relation.Name == names.Grant && c.policy.types[target.Type].Kind == Binding {
				relation.subjects = append(relation.subjects, c.grantSubjects(subject)...)
			} else {
				relation.subjects = append(relation.subjects, subject)
			}
		}
	}
}

// grantSubjects returns the ways in which a grant can name a binding: plainly and, if the policy
// allows them, with specifiers, with an expiry, and with both.
func (c *compiler) grantSubjects(plain tuple.SubjectType) []tuple.SubjectType {
	lasting := []tuple.SubjectType{plain}
	if len(c.policy.specifiers) > 0 {
		lasting = append(lasting, tuple.SubjectType{Type: plain.Type, Caveat: names.Caveat})
	}
	if !c.policy.expiringBindings {
		return lasting
	}
	expiring := slices.Clone(lasting)
	for i := range expiring {
		expiring[i].Expires = true
	}
	return slices.Concat(lasting, expiring)
}
