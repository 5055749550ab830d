package zed

import "cmp"

// Direction says what a new tuple in a relation does to access. A delete does the opposite.
type Direction uint8

// The directions. They are bits, so Both has each of the others.
const (
	Widens Direction = 1 << iota
	Narrows
	Both = Widens | Narrows
)

func (d Direction) opposite() Direction {
	switch d {
	case Widens:
		return Narrows
	case Narrows:
		return Widens
	}
	return d
}

// findDirections sets each member's Direction, and the schema's Subtracts and Expires.
//
// It follows the permissions down to the relations, twice. Take this schema:
//
//	permission blocked = banned + suspended
//	permission view = viewer - blocked
//
// The first pass starts from every permission. It finds that banned widens blocked and narrows
// view. But blocked is subtracted, so it is a list of bans and not access that anyone asks for. The
// second pass does not start from such permissions, and finds that banned only narrows.
func (s *Schema) findDirections() {
	fromAll := s.directionsFrom(func(*Member) bool { return true })
	neverSubtracted := func(permission *Member) bool { return fromAll[permission]&Narrows == 0 }
	fromGrants := s.directionsFrom(neverSubtracted)

	for _, d := range s.Definitions {
		for _, m := range d.Members {
			m.Direction = cmp.Or(fromGrants[m], fromAll[m], Widens)
			m.PossibleDirection = m.Direction | fromAll[m]
			if m.Direction != Widens {
				s.Subtracts = true
			}
			for _, subject := range m.Subjects {
				if subject.Expires {
					s.Expires = true
				}
			}
		}
	}
}

// IsTakenForBans reports whether a member is a permission that counts as a list of bans, only because
// another subtracts it. Nothing in a schema says whether callers also ask about it.
func (m *Member) IsTakenForBans() bool { return m.Expression != nil && m.Direction == Narrows }

// directionsFrom returns the direction in which each member acts on the chosen permissions.
func (s *Schema) directionsFrom(isChosen func(permission *Member) bool) map[*Member]Direction {
	w := &directionWalk{schema: s, found: map[*Member]Direction{}, visited: map[*Member]Direction{}}
	for _, d := range s.Definitions {
		for _, m := range d.Members {
			if m.Expression != nil && isChosen(m) {
				w.visit(d.Name, m.Name, Widens)
			}
		}
	}
	return w.found
}

// directionWalk goes from permissions to all that they depend on.
type directionWalk struct {
	schema *Schema
	found  map[*Member]Direction
	// visited has the directions in which a member's own dependencies have been walked. It differs
	// from found for a relation before an arrow, where the walk goes on at the arrow's target.
	visited map[*Member]Direction
}

func (w *directionWalk) visit(definition, name string, direction Direction) {
	m := w.schema.Member(definition, name)
	if m == nil || w.visited[m]&direction == direction {
		return
	}
	w.visited[m] |= direction
	w.found[m] |= direction
	for _, subject := range m.Subjects {
		w.visit(subject.Type, subject.Relation, direction)
	}
	if m.Expression == nil {
		return
	}
	m.Expression.Leaves(func(leaf *Expression, subtracted bool) {
		if subtracted {
			w.visitLeaf(definition, leaf, direction.opposite())
		} else {
			w.visitLeaf(definition, leaf, direction)
		}
	})
}

func (w *directionWalk) visitLeaf(definition string, leaf *Expression, direction Direction) {
	relation := w.schema.Member(definition, leaf.Relation)
	if relation == nil {
		return
	}
	if leaf.Target == "" {
		w.visit(definition, leaf.Relation, direction)
		return
	}
	w.found[relation] |= direction
	if leaf.Operator == ArrowAll {
		// The relation's first subject can grant access, and each further one can deny it.
		w.found[relation] = Both
	}
	for _, subject := range relation.Subjects {
		w.visit(subject.Type, leaf.Target, direction)
	}
}
