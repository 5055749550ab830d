package policy

import (
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/text"
)

var (
	spiceDBName = regexp.MustCompile(`^[a-z][a-z0-9_]{1,62}[a-z0-9]$`)
	prefixShape = regexp.MustCompile(`^[A-Za-z0-9_]{1,64}$`)
	// keywords includes the words that another writer's "use" line would reserve.
	keywords = []string{"definition", "caveat", "relation", "permission", "nil", "with", "self", "expiration"}
)

// maxRules bounds the schema that unions can multiply a small file into.
const maxRules = 200_000

// compiler builds a Policy in stages: types, relations, permissions, then
// the checks and conclusions that need all three.
type compiler struct {
	*report
	doc      *document
	policy   *Policy
	decls    map[string]*typeDecl
	unions   map[string]unionDecl
	actions  map[string]place
	declared map[string]place // each type, prefix and member, for duplicates
	checks   []func()         // run once every permission exists
	bindable map[string]bool  // types that take v2 bindings
	rules    int
}

func compile(doc *document, r *report) *Policy {
	c := &compiler{
		report: r, doc: doc,
		decls: map[string]*typeDecl{}, unions: map[string]unionDecl{},
		actions: map[string]place{}, declared: map[string]place{}, bindable: map[string]bool{},
		policy: &Policy{
			types: map[string]*Type{}, byPrefix: map[string]*Type{}, byKind: map[Kind]*Type{},
			ignored: map[string]bool{}, specifiers: map[string]map[string]string{},
		},
	}
	if doc.schema != nil {
		c.policy.dialect = c.declareSchema()
	} else {
		c.policy.dialect = c.declareConvention()
	}
	c.declareMappings()
	for _, t := range c.policy.types {
		t.deleteEndsReferences = c.policy.dialect.deleteEndsReferences(t)
	}
	c.declareTests()
	return c.policy
}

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

// unique reports a second declaration of the same thing.
func (c *compiler) unique(what string, at place) bool {
	if first, taken := c.declared[what]; taken {
		c.errorf(at, "duplicate %s: it is already declared at %s", what, first)
		return false
	}
	c.declared[what] = at
	return true
}

// validName reports a name that SpiceDB would refuse. It returns false only
// for a missing one, so that a bad name is not also unknown wherever it is used.
func (c *compiler) validName(what string, name word) bool {
	switch {
	case name.text == "":
		c.errorf(name.at, "the %s has no name", what)
	case !spiceDBName.MatchString(name.text):
		c.errorf(name.at, "invalid %s name %s: SpiceDB needs 3 to 64 of a-z, 0-9 and _, with a letter first and no _ last", what, text.Quote(name.text))
	case slices.Contains(keywords, name.text):
		c.errorf(name.at, "invalid %s name %q: it is a keyword in SpiceDB", what, name.text)
	case strings.HasPrefix(name.text, names.Reserved):
		c.errorf(name.at, "invalid %s name %q: names that start with %s are reserved", what, name.text, names.Reserved)
	}
	return name.text != ""
}

func (c *compiler) unknown(what string, name word, where string, known []string) {
	switch {
	case name.text == "":
		c.errorf(name.at, "the %s is missing", what)
	case !c.doc.partial:
		c.errorf(name.at, "unknown %s %s%s%s", what, text.Quote(name.text), where, c.hint(name.text, known))
	}
}

func (c *compiler) withinLimit(at place, rules int) bool {
	if c.rules <= maxRules && c.rules+rules > maxRules {
		c.errorf(at, "with its unions expanded, the policy has more than the limit of 200,000 targets and conditions")
	}
	c.rules += rules
	return c.rules <= maxRules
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

func (c *compiler) unknownType(name word) {
	c.unknown("type", name, "", slices.AppendSeq(slices.Collect(maps.Keys(c.policy.types)), maps.Keys(c.unions)))
}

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

func (t *Type) relationNames() []string {
	list := make([]string, len(t.Relations))
	for i, relation := range t.Relations {
		list[i] = relation.Name
	}
	return list
}

func (r *Relation) hasWildcard() bool {
	return slices.ContainsFunc(r.Targets, func(t Target) bool { return t.Wildcard })
}
