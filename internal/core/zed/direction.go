package zed

import (
	"cmp"
	"slices"

	"github.com/relsync/relsync/internal/core/tuple"
)

// Direction says what a new tuple in a relation does to access. A delete does the opposite.
type Direction uint8

// The directions.
const (
	Widens Direction = 1 << iota
	Narrows
	Both = Widens | Narrows
)

func (d Direction) opposite() Direction { return d&Widens<<1 | d&Narrows>>1 }

// findDirections follows the permissions down to the relations. A permission that another
// subtracts is taken for a list of bans, and widens only if some third one also adds it.
func (s *Schema) findDirections() {
	subtracted := s.spread(func(*Member) bool { return true })
	directions := s.spread(func(m *Member) bool { return subtracted[m]&Narrows == 0 })
	for _, d := range s.Definitions {
		for _, m := range d.Members {
			m.Direction = cmp.Or(directions[m], subtracted[m], Widens)
			s.Subtracts = s.Subtracts || m.Direction != Widens
			s.Expires = s.Expires || slices.ContainsFunc(m.Subjects, func(subject tuple.SubjectType) bool { return subject.Expires })
		}
	}
}

func (s *Schema) spread(isAsked func(permission *Member) bool) map[*Member]Direction {
	found, followed := map[*Member]Direction{}, map[*Member]Direction{}
	var reach func(definition, name string, direction Direction)
	reach = func(definition, name string, direction Direction) {
		m := s.Member(definition, name)
		if m == nil || followed[m]&direction == direction {
			return
		}
		found[m], followed[m] = found[m]|direction, followed[m]|direction
		for _, subject := range m.Subjects {
			reach(subject.Type, subject.Relation, direction)
		}
		if m.Expression == nil {
			return
		}
		m.Expression.Leaves(func(leaf *Expression, subtracted bool) {
			along := direction
			if subtracted {
				along = direction.opposite()
			}
			left := s.Member(definition, leaf.Relation)
			if leaf.Target == "" || left == nil {
				reach(definition, leaf.Relation, along)
				return
			}
			// Under all, the first subject can grant, and each further one can deny.
			if found[left] |= along; leaf.Operator == ArrowAll {
				found[left] = Both
			}
			for _, subject := range left.Subjects {
				reach(subject.Type, leaf.Target, along)
			}
		})
	}
	for _, d := range s.Definitions {
		for _, m := range d.Members {
			if m.Expression != nil && isAsked(m) {
				reach(d.Name, m.Name, Widens)
			}
		}
	}
	return found
}
