package zed

import (
	"slices"
)

// Holders returns the types of the subjects at which a relation or a permission can end.
func (s *Schema) Holders(definition, name string) (types []string) {
	seen := map[*Member]bool{}
	var reach func(definition, name string)
	reach = func(definition, name string) {
		m := s.Member(definition, name)
		if m == nil || seen[m] {
			return
		}
		seen[m] = true
		for _, subject := range m.Subjects {
			if reach(subject.Type, subject.Relation); subject.Relation == "" {
				types = append(types, subject.Type)
			}
		}
		if m.Expression == nil {
			return
		}
		m.Expression.Leaves(func(leaf *Expression, _ bool) {
			switch left := s.Member(definition, leaf.Relation); {
			case leaf.Operator == Self:
				types = append(types, definition)
			case leaf.Operator == Reference:
				reach(definition, leaf.Relation)
			case left != nil:
				for _, subject := range left.Subjects {
					reach(subject.Type, leaf.Target)
				}
			}
		})
	}
	reach(definition, name)
	slices.Sort(types)
	return slices.Compact(types)
}
