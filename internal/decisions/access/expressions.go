package access

import (
	"slices"

	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/core/zed"
)

func (w *walk) proveExpression(object tuple.Object, e *zed.Expression) *findings {
	found := &findings{}
	switch e.Operator {
	case zed.Self:
		if object == w.q.subject() && w.q.subjectRelation == "" {
			found.add(proof{path: []*Node{{Relation: "self", ID: w.Policy.ShowID(object.ID)}}})
		}
	case zed.Reference:
		return w.prove(member{object, e.Relation})
	case zed.Arrow, zed.ArrowAll:
		return w.followArrow(object, e)
	case zed.Union:
		for _, operand := range e.Operands {
			some := w.proveExpression(object, operand)
			for _, p := range some.proofs {
				found.add(p)
			}
			found.misses = append(found.misses, some.misses...)
		}
	case zed.Intersection:
		found.add(proof{})
		for _, operand := range e.Operands {
			w.require(found, w.proveExpression(object, operand))
		}
	case zed.Exclusion:
		return w.subtract(object, e)
	}
	return found
}

// require narrows some findings to what others hold too.
func (w *walk) require(all, some *findings) {
	if all.proofs = w.both(all.proofs, some.proofs); len(some.proofs) == 0 {
		all.misses = append(all.misses, some.misses...)
	}
}

func (w *walk) subtract(object tuple.Object, e *zed.Expression) *findings {
	base := w.proveExpression(object, e.Operands[0])
	found := &findings{slices.Clone(base.proofs), base.misses}
	for _, operand := range e.Operands[1:] {
		if len(found.proofs) == 0 {
			break
		}
		excluded := w.proveExpression(object, operand)
		if p := excluded.covering(w.q); p != nil {
			return &findings{misses: []*Node{{Missing: "excluded by " + operand.String(), Children: p.path}}}
		} else if len(excluded.proofs) > 0 {
			found.proofs = w.both(found.proofs, excluded.proofs)
		}
	}
	return found
}

func (w *walk) followArrow(object tuple.Object, e *zed.Expression) *findings {
	found, tuples := &findings{}, w.read(tuple.Filter{Resource: object, Relation: e.Relation})
	switch {
	case len(tuples) == 0:
		found.misses = append(found.misses, &Node{Missing: "no " + e.Relation})
	case e.Operator == zed.ArrowAll:
		found.add(proof{})
		for _, t := range tuples {
			one := &findings{}
			w.follow(t, e.Target, one)
			w.require(found, one)
		}
		return found
	case w.Policy.LeadsToBindings(e.Relation):
		tuples = w.namingSubject(tuples, found)
	}
	for _, t := range tuples {
		w.follow(t, e.Target, found)
	}
	return found
}
