package policy

import (
	"strings"

	"github.com/relsync/relsync/internal/core/names"
)

// ShowSubject is the inverse of ParseSubject. The relation may be empty.
func (p *Policy) ShowSubject(id, relation string) string { return p.dialect.showSubject(id, relation) }

// ShowWildcard returns how an answer says "every subject of this type". If ok is false there is no
// way to say that, and the answer has to list them.
func (p *Policy) ShowWildcard(t *Type) (shown string, ok bool) { return p.dialect.showWildcard(t) }

// DescribeAbsence says in words that a relation does not have a subject.
func (p *Policy) DescribeAbsence(subject, relation string) string {
	return p.dialect.describeAbsence(subject, relation)
}

// DiagramRows returns the rows of a type's box in an entity-relationship diagram.
func (p *Policy) DiagramRows(t *Type) []string {
	rows := p.dialect.diagramHeading(t)
	for _, action := range t.Actions() {
		rows = append(rows, "action "+action)
	}
	return rows
}

// DiagramLabel returns the label of the line from a relation to one of its targets. The relations
// that each grant one action share a label, so that they are drawn as one line.
func (p *Policy) DiagramLabel(relation *Relation, target Target) string {
	if relation.Managed && strings.HasSuffix(relation.Name, names.ActionSuffix) {
		return "actions"
	}
	label := relation.Name
	if target.Relation != "" {
		label += " #" + target.Relation
	}
	return label + p.dialect.diagramMark(target)
}
