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

// validator finds all that SpiceDB would refuse. SpiceDB's own stops at the first mistake, and brings most of its server with it.
type validator struct {
	*Schema
	root     *node
	problems []Problem
}

func (s *Schema) validate(root *node) []Problem {
	v := &validator{Schema: s, root: root}
	for _, d := range s.Definitions {
		if d.Caveat != nil {
			for _, name := range d.Caveat.unused() {
				v.report(d, "", name, "caveat %s does not use its parameter %s", d.Name, name)
			}
		}
		for _, m := range d.Members {
			if d.byName[m.Name] != m {
				v.report(d, m.Name, "", "%s has two relations or permissions named %s", d.Name, m.Name)
			}
			v.checkSubjects(d, m)
			if m.Expression != nil {
				v.checkExpression(d, m)
			}
		}
	}
	return v.problems
}

// report places a problem at a word of a member, which a partial may hold.
func (v *validator) report(d *Definition, member, word, format string, args ...any) {
	at := v.root.naming(d.Name, dslshape.NodeTypeDefinition, dslshape.NodeTypeCaveatDefinition)
	if kinds := []dslshape.NodeType{dslshape.NodeTypeRelation, dslshape.NodeTypePermission}; member != "" {
		at = cmp.Or(at.naming(member, kinds...), v.root.naming(member, kinds...), at)
	}
	for _, child := range at.children {
		if found := child.naming(word); found != nil && word != "" {
			at = found
			break
		}
	}
	v.problems = append(v.problems, at.problem(fmt.Sprintf(format, args...)))
}

// Names returns the names of the caveats, or of the other definitions.
func (s *Schema) Names(caveats bool) (names []string) {
	for _, d := range s.Definitions {
		if (d.Caveat != nil) == caveats {
			names = append(names, d.Name)
		}
	}
	return names
}

func (d *Definition) memberNames() []string { return slices.Collect(maps.Keys(d.byName)) }

func (v *validator) checkSubjects(d *Definition, m *Member) {
	for i, subject := range m.Subjects {
		switch of := v.Definition(subject.Type); {
		case of == nil || of.Caveat != nil:
			v.report(d, m.Name, subject.Type, "unknown type %q in %s#%s%s", subject.Type, d.Name, m.Name, text.Hint(subject.Type, v.Names(false)))
		case subject.Relation != "" && of.byName[subject.Relation] == nil:
			v.report(d, m.Name, subject.Relation, "%s has no relation or permission %q%s", of.Name, subject.Relation, text.Hint(subject.Relation, of.memberNames()))
		case of != d && v.hasWildcard(of.byName[subject.Relation], map[*Member]bool{}):
			v.report(d, m.Name, subject.Relation, "%s#%s allows a wildcard, so SpiceDB does not allow it as a subject", of.Name, subject.Relation)
		case slices.Contains(m.Subjects[:i], subject):
			v.report(d, m.Name, subject.Type, "%s#%s lists %s twice", d.Name, m.Name, subject)
		}
		if caveat := v.Definition(subject.Caveat); subject.Caveat != "" && (caveat == nil || caveat.Caveat == nil) {
			hint := text.Hint(subject.Caveat, v.Names(true))
			if subject.Caveat == "expiration" {
				hint = `; start the file with "use expiration"`
			}
			v.report(d, m.Name, subject.Caveat, "unknown caveat %q%s", subject.Caveat, hint)
		}
	}
}

func (v *validator) hasWildcard(m *Member, seen map[*Member]bool) bool {
	if m == nil || seen[m] {
		return false
	}
	seen[m] = true
	return slices.ContainsFunc(m.Subjects, func(s tuple.SubjectType) bool { return s.Wildcard || v.hasWildcard(v.Member(s.Type, s.Relation), seen) })
}

func (v *validator) checkExpression(d *Definition, m *Member) {
	m.Expression.Leaves(func(leaf *Expression, _ bool) {
		switch left := d.byName[leaf.Relation]; {
		case leaf.Relation == "":
		case left == nil:
			v.report(d, m.Name, leaf.Relation, "%s has no relation or permission %q%s", d.Name, leaf.Relation, text.Hint(leaf.Relation, d.memberNames()))
		case leaf.Operator == Reference:
		case left.Expression != nil:
			v.report(d, m.Name, leaf.Relation, "%s#%s is a permission, and only a relation can stand before an arrow", d.Name, left.Name)
		case v.hasWildcard(left, map[*Member]bool{}):
			v.report(d, m.Name, leaf.Relation, "%s#%s allows a wildcard, so SpiceDB cannot follow it", d.Name, left.Name)
		}
	})
	for alias, steps := m, 0; alias != nil && alias.Expression != nil && alias.Expression.Operator == Reference && steps <= len(d.Members); steps++ {
		if alias = d.byName[alias.Expression.Relation]; alias == m {
			v.report(d, m.Name, "", "permission %s#%s is defined as itself", d.Name, m.Name)
			return
		}
	}
}
