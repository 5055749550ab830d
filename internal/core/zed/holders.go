package zed

import "slices"

// Holders returns the types of the objects that can have a relation or a permission, directly or
// through groups and arrows. The result is sorted.
func (s *Schema) Holders(definition, name string) []string {
	w := &holderWalk{schema: s, visited: map[*Member]bool{}}
	w.visit(definition, name)
	return sortedSet(slices.Concat(w.types, w.selves))
}

// subjectTypes is Holders without the types that hold only through self, as SpiceDB's type check counts.
func (s *Schema) subjectTypes(definition, name string) []string {
	w := &holderWalk{schema: s, visited: map[*Member]bool{}}
	w.visit(definition, name)
	return sortedSet(w.types)
}

func sortedSet(names []string) []string {
	slices.Sort(names)
	return slices.Compact(names)
}

type holderWalk struct {
	schema  *Schema
	visited map[*Member]bool
	types   []string
	selves  []string
}

func (w *holderWalk) visit(definition, name string) {
	m := w.schema.Member(definition, name)
	if m == nil || w.visited[m] {
		return
	}
	w.visited[m] = true
	for _, subject := range m.Subjects {
		if subject.Relation == "" {
			w.types = append(w.types, subject.Type)
		} else {
			w.visit(subject.Type, subject.Relation)
		}
	}
	if m.Expression != nil {
		m.Expression.Leaves(func(leaf *Expression, _ bool) { w.visitLeaf(definition, leaf) })
	}
}

func (w *holderWalk) visitLeaf(definition string, leaf *Expression) {
	switch leaf.Operator {
	case Self:
		w.selves = append(w.selves, definition)
	case Reference:
		w.visit(definition, leaf.Relation)
	case Arrow, ArrowAll:
		relation := w.schema.Member(definition, leaf.Relation)
		if relation == nil {
			return
		}
		for _, subject := range relation.Subjects {
			w.visit(subject.Type, leaf.Target)
		}
	}
}
