package policy

import (
	"slices"
	"strings"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/text"
)

// expand resolves types and unions to distinct concrete targets.
func (c *compiler) expand(decls ...targetDecl) []Target {
	var targets []Target
	seen := map[Target]bool{}
	for _, decl := range decls {
		members := []targetDecl{decl}
		if union, ok := c.unions[decl.name.text]; ok {
			members = union.members
		} else if c.policy.types[decl.name.text] == nil {
			c.unknownType(decl.name)
		}
		if !c.withinLimit(decl.name.at, len(members)) {
			break
		}
		for _, member := range members {
			if decl.relation.text != "" {
				member.relation = decl.relation
			}
			target := Target{member.name.text, member.relation.text, member.wildcard || decl.wildcard}
			if c.policy.types[target.Type] == nil || seen[target] {
				continue
			}
			seen[target] = true
			targets = append(targets, target)
			if target.Relation != "" {
				c.checks = append(c.checks, func() { c.checkSubjectRelation(target, member.relation) })
			}
		}
	}
	return targets
}

func (c *compiler) checkSubjectRelation(target Target, name word) {
	t := c.policy.types[target.Type]
	switch relation := t.Relation(name.text); {
	case target.Wildcard:
		c.errorf(name.at, "a target takes subjectRelation or subjectIdentifier, not both")
	case relation != nil && relation.hasWildcard():
		c.errorf(name.at, "%s#%s allows a wildcard, so SpiceDB does not allow it as a subject", t.Name, name.text)
	case relation == nil && t.Permission(name.text) == nil:
		c.unknown("subjectRelation", name, " on "+t.Name, append(t.relationNames(), t.Actions()...))
	}
}

func (c *compiler) declareRelation(t *Type, decl relationDecl) {
	if len(decl.targets) == 0 {
		c.errorf(decl.name.at, "relationship %s has no targetTypes", text.Quote(decl.name.text))
	}
	targets := c.expand(decl.targets...)
	if c.validName("relation", decl.name) {
		c.addRelation(t, decl.name, targets)
	}
	if len(decl.fields) > 0 && isManaged(decl.name.text) {
		c.errorf(decl.fields[0].at, "roles and bindings manage relation %q, so no field can set it", decl.name.text)
	}
}

func isManaged(relation string) bool {
	return relation == names.Grant || relation == names.MemberRole || strings.HasSuffix(relation, names.ActionSuffix)
}

// uniqueMember guards the one name space that a type's relations and permissions share.
func (c *compiler) uniqueMember(t *Type, name word) bool {
	return c.unique("relation or action "+text.Quote(name.text)+" on "+t.Name, name.at)
}

func (c *compiler) addRelation(t *Type, name word, targets []Target) {
	if c.uniqueMember(t, name) {
		i, _ := slices.BinarySearchFunc(t.Relations, name.text, func(r *Relation, name string) int { return strings.Compare(r.Name, name) })
		t.Relations = slices.Insert(t.Relations, i, &Relation{Name: name.text, Targets: targets, Managed: isManaged(name.text)})
	}
}
