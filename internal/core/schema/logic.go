package schema

import "github.com/relsync/relsync/internal/core/zed"

// shift says how the holders of a relation or a permission may differ from one schema to another.
// The zero value means that they are the same.
type shift uint8

// The shifts are bits, so eitherWay has each of the others.
const (
	grows shift = 1 << iota
	shrinks
	eitherWay = grows | shrinks
)

func (s shift) reversed() shift {
	switch s {
	case grows:
		return shrinks
	case shrinks:
		return grows
	}
	return s
}

// compareExpressions says how a permission that both schemas have changes, if its relations and
// arrows hold for the same subjects in both.
func compareExpressions(from, to Schema, permission ref) shift {
	before := from.inlined(permission)
	after := to.inlined(permission)
	var result shift
	if !implies(after, before) {
		result |= grows
	}
	if !implies(before, after) {
		result |= shrinks
	}
	return result
}

// inlined returns a permission with the other permissions of its definition written out.
func (s Schema) inlined(permission ref) *zed.Expression {
	written := map[string]*zed.Expression{}
	var inline func(*zed.Expression) *zed.Expression
	inline = func(e *zed.Expression) *zed.Expression {
		if len(e.Operands) > 0 {
			return withOperands(e, inline)
		}
		named := ref{permission.definition, e.Relation}
		if e.Operator != zed.Reference || !s.isPermission(named) {
			return e
		}
		if written[e.Relation] == nil {
			// A permission that refers to itself finds this entry, and stays a name there.
			written[e.Relation] = e
			written[e.Relation] = inline(s.member(named).Expression)
		}
		return written[e.Relation]
	}
	return inline(&zed.Expression{Operator: zed.Reference, Relation: permission.member})
}

// proofBudget bounds the steps of one proof, which can take exponential time.
const proofBudget = 500_000

// implies reports whether b provably holds whenever a does, whichever of their leaves hold.
func implies(a, b *zed.Expression) bool {
	s := search{assumed: map[leaf]truth{}, budget: proofBudget}
	return !s.mayHold(&zed.Expression{Operator: zed.Exclusion, Operands: []*zed.Expression{a, b}})
}

type truth uint8

const (
	undecided truth = iota
	holds
	fails
)

func (t truth) negated() truth {
	switch t {
	case holds:
		return fails
	case fails:
		return holds
	}
	return undecided
}

// leaf is an expression that has no operands, in a form that can be a map's key.
type leaf struct {
	operator         zed.Operator
	relation, target string
}

// search looks for values of the leaves under which an expression holds.
type search struct {
	assumed map[leaf]truth
	budget  int
}

// mayHold is also true once the budget is spent.
func (s *search) mayHold(e *zed.Expression) bool {
	value, open := s.evaluate(e)
	if s.budget <= 0 {
		return true
	}
	if value != undecided {
		return value == holds
	}
	defer delete(s.assumed, open)
	for _, assumption := range []truth{holds, fails} {
		s.assumed[open] = assumption
		if s.mayHold(e) {
			return true
		}
	}
	return false
}

// evaluate returns an expression's value and, if that is undecided, a leaf on which it depends.
func (s *search) evaluate(e *zed.Expression) (value truth, open leaf) {
	s.budget--
	switch {
	case s.budget <= 0:
		return undecided, leaf{}
	case e.Operator == zed.Nil:
		return fails, leaf{}
	case len(e.Operands) == 0:
		open = leaf{e.Operator, e.Relation, e.Target}
		return s.assumed[open], open
	}
	// One operand with this value decides the whole.
	decisive := fails
	if e.Operator == zed.Union {
		decisive = holds
	}
	value = decisive.negated()
	for i, operand := range e.Operands {
		part, openInPart := s.evaluate(operand)
		if e.Operator == zed.Exclusion && i > 0 {
			part = part.negated()
		}
		if part == decisive {
			return decisive, leaf{}
		}
		if part == undecided && value != undecided {
			value, open = undecided, openInPart
		}
	}
	return value, open
}
