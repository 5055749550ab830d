package zed

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"github.com/authzed/spicedb/pkg/schemadsl/dslshape"

	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/core/tuple"
)

// validator finds all that SpiceDB would refuse in a schema that compiles. SpiceDB's own validator
// stops at the first mistake, and importing it would bring in most of the server.
type validator struct {
	schema   *Schema
	root     *node
	problems []Problem
}

func (s *Schema) validate(root *node) []Problem {
	v := &validator{schema: s, root: root}
	for _, d := range s.Definitions {
		if d.Caveat != nil {
			v.checkCaveat(d)
		}
		for _, m := range d.Members {
			v.checkMember(d, m)
		}
	}
	return v.problems
}

func (v *validator) checkCaveat(d *Definition) {
	for _, name := range d.Caveat.unused() {
		v.report(place{definition: d, word: name}, "caveat %s does not use its parameter %s", d.Name, name)
	}
}

func (v *validator) checkMember(d *Definition, m *Member) {
	at := place{definition: d, member: m}
	if d.byName[m.Name] != m {
		v.report(at, "%s has two relations or permissions named %s", d.Name, m.Name)
	}
	for i, subject := range m.Subjects {
		v.checkSubject(at, subject, m.Subjects[:i])
		if subject.Caveat != "" {
			v.checkCaveatExists(at, subject.Caveat)
		}
	}
	if m.Expression == nil {
		return
	}
	m.Expression.Leaves(func(leaf *Expression, _ bool) {
		if leaf.Relation != "" {
			v.checkLeaf(at.withWord(leaf.Relation), leaf)
		}
	})
	if d.isAliasOfItself(m) {
		v.report(at, "permission %s#%s is defined as itself", d.Name, m.Name)
	}
	if len(m.annotation) > 0 {
		v.checkAnnotation(at)
	}
}

// checkAnnotation is the only check that an annotation gets, because SpiceDB's generator drops it.
func (v *validator) checkAnnotation(at place) {
	d, m := at.definition, at.member
	for _, name := range v.schema.subjectTypes(d.Name, m.Name) {
		if slices.Contains(m.annotation, name) {
			continue
		}
		message := fmt.Sprintf("permission %s#%s can hold for %s, which its type annotation lacks", d.Name, m.Name, name)
		problem := at.find(v.root).problem(message)
		problem.OnlyIfNew = true
		v.problems = append(v.problems, problem)
	}
}

// checkSubject checks one of the subjects that a relation allows.
func (v *validator) checkSubject(at place, subject tuple.SubjectType, earlier []tuple.SubjectType) {
	d, m := at.definition, at.member
	target := v.schema.Definition(subject.Type)
	if target == nil || target.Caveat != nil {
		hint := text.Hint(subject.Type, v.schema.TypeNames())
		v.report(at.withWord(subject.Type), "unknown type %q in %s#%s%s", subject.Type, d.Name, m.Name, hint)
		return
	}
	targetMember := target.byName[subject.Relation]
	switch {
	case subject.Relation != "" && targetMember == nil:
		v.reportUnknownMember(at, target, subject.Relation)
	case target != d && v.schema.allowsWildcard(targetMember, map[*Member]bool{}):
		v.report(at.withWord(subject.Relation),
			"%s#%s allows a wildcard, so SpiceDB does not allow it as a subject", target.Name, subject.Relation)
	case slices.Contains(earlier, subject):
		v.report(at.withWord(subject.Type), "%s#%s lists %s twice", d.Name, m.Name, subject)
	}
}

func (v *validator) checkCaveatExists(at place, name string) {
	if d := v.schema.Definition(name); d != nil && d.Caveat != nil {
		return
	}
	hint := text.Hint(name, v.schema.CaveatNames())
	// Unless the feature is enabled, "with expiration" is parsed as the name of a caveat.
	if name == "expiration" {
		hint = useHint("expiration")
	}
	v.report(at.withWord(name), "unknown caveat %q%s", name, hint)
}

// checkLeaf checks a reference or an arrow in a permission.
func (v *validator) checkLeaf(at place, leaf *Expression) {
	d := at.definition
	named := d.byName[leaf.Relation]
	if named == nil {
		v.reportUnknownMember(at, d, leaf.Relation)
		return
	}
	if leaf.Operator == Reference {
		return
	}
	switch {
	case named.Expression != nil:
		v.report(at, "%s#%s is a permission, and only a relation can stand before an arrow", d.Name, named.Name)
	case v.schema.allowsWildcard(named, map[*Member]bool{}):
		v.report(at, "%s#%s allows a wildcard, so SpiceDB cannot follow it", d.Name, named.Name)
	}
}

// allowsWildcard reports whether a relation, which may be nil, allows a wildcard itself or through
// the relations that it allows as subjects.
func (s *Schema) allowsWildcard(m *Member, visited map[*Member]bool) bool {
	if m == nil || visited[m] {
		return false
	}
	visited[m] = true
	for _, subject := range m.Subjects {
		if subject.Wildcard || s.allowsWildcard(s.Member(subject.Type, subject.Relation), visited) {
			return true
		}
	}
	return false
}

// isAliasOfItself follows permissions that are only another's name, as in a = b and b = a.
func (d *Definition) isAliasOfItself(permission *Member) bool {
	current := permission
	// The bound ends a cycle that does not come back to this permission.
	for range len(d.Members) {
		isAlias := current != nil && current.Expression != nil && current.Expression.Operator == Reference
		if !isAlias {
			return false
		}
		current = d.byName[current.Expression.Relation]
		if current == permission {
			return true
		}
	}
	return false
}

// place is where a problem is: in a definition, perhaps in a member of it, perhaps at a word.
type place struct {
	definition *Definition
	member     *Member
	word       string
}

func (p place) withWord(word string) place {
	p.word = word
	return p
}

// find returns the node that is closest to the place.
func (p place) find(root *node) *node {
	n := root.findName(p.definition.Name, dslshape.NodeTypeDefinition, dslshape.NodeTypeCaveatDefinition)
	if p.member != nil {
		kinds := []dslshape.NodeType{dslshape.NodeTypeRelation, dslshape.NodeTypePermission}
		inDefinition := n.findName(p.member.Name, kinds...)
		// A member that comes from a partial is written outside its definition.
		anywhere := root.findName(p.member.Name, kinds...)
		n = cmp.Or(inDefinition, anywhere, n)
	}
	if p.word == "" {
		return n
	}
	return cmp.Or(n.findNameBelow(p.word), n)
}

func (v *validator) report(at place, format string, args ...any) {
	v.problems = append(v.problems, at.find(v.root).problem(fmt.Sprintf(format, args...)))
}

func (v *validator) reportUnknownMember(at place, of *Definition, name string) {
	hint := text.Hint(name, slices.Collect(maps.Keys(of.byName)))
	v.report(at.withWord(name), "%s has no relation or permission %q%s", of.Name, name, hint)
}
