package zed

import (
	"slices"
	"strings"

	core "github.com/authzed/spicedb/pkg/proto/core/v1"
)

// Operator is the kind of an Expression.
type Operator int

// The operators.
const (
	Nil Operator = iota
	Self
	// Reference is another member of the same object.
	Reference
	// Arrow holds if Target does on any subject of Relation, and ArrowAll if it does on all, of at least one.
	Arrow
	ArrowAll
	Union
	Intersection
	// Exclusion is its first operand without the others.
	Exclusion
)

// Expression is a permission, or a part of one.
type Expression struct {
	Operator         Operator
	Relation, Target string
	Operands         []*Expression
}

func newExpression(rewrite *core.UsersetRewrite) *Expression {
	e, operation := &Expression{Operator: Union}, rewrite.GetUnion()
	if rewrite.GetIntersection() != nil {
		e.Operator, operation = Intersection, rewrite.GetIntersection()
	} else if rewrite.GetExclusion() != nil {
		e.Operator, operation = Exclusion, rewrite.GetExclusion()
	}
	for _, child := range operation.GetChild() {
		e.Operands = append(e.Operands, newOperand(child))
	}
	if len(e.Operands) == 1 {
		return e.Operands[0]
	}
	return e
}

func newOperand(child *core.SetOperation_Child) *Expression {
	switch c := child.GetChildType().(type) {
	case *core.SetOperation_Child_UsersetRewrite:
		return newExpression(c.UsersetRewrite)
	case *core.SetOperation_Child_ComputedUserset:
		return &Expression{Operator: Reference, Relation: c.ComputedUserset.GetRelation()}
	case *core.SetOperation_Child_TupleToUserset:
		return &Expression{Operator: Arrow, Relation: c.TupleToUserset.GetTupleset().GetRelation(), Target: c.TupleToUserset.GetComputedUserset().GetRelation()}
	case *core.SetOperation_Child_FunctionedTupleToUserset:
		arrow := c.FunctionedTupleToUserset
		e := &Expression{Operator: Arrow, Relation: arrow.GetTupleset().GetRelation(), Target: arrow.GetComputedUserset().GetRelation()}
		if arrow.GetFunction() == core.FunctionedTupleToUserset_FUNCTION_ALL {
			e.Operator = ArrowAll
		}
		return e
	case *core.SetOperation_Child_XSelf:
		return &Expression{Operator: Self}
	}
	return &Expression{}
}

// Leaves passes on each part that has no operands, and whether it is subtracted.
func (e *Expression) Leaves(each func(leaf *Expression, subtracted bool)) { e.leaves(false, each) }

func (e *Expression) leaves(subtracted bool, each func(*Expression, bool)) {
	if len(e.Operands) == 0 {
		each(e, subtracted)
	}
	for i, operand := range e.Operands {
		operand.leaves(subtracted != (e.Operator == Exclusion && i > 0), each)
	}
}

func (e *Expression) String() string {
	switch e.Operator {
	case Nil:
		return "nil"
	case Self:
		return "self"
	case Reference:
		return e.Relation
	case Arrow:
		return e.Relation + "->" + e.Target
	case ArrowAll:
		return e.Relation + ".all(" + e.Target + ")"
	}
	parts := make([]string, len(e.Operands))
	for i, operand := range e.Operands {
		if parts[i] = operand.String(); len(operand.Operands) > 0 {
			parts[i] = "(" + parts[i] + ")"
		}
	}
	return strings.Join(parts, map[Operator]string{Union: " + ", Intersection: " & ", Exclusion: " - "}[e.Operator])
}

// Parts returns the distinct things that an operator joins here, each in one spelling, whatever their order and brackets.
func (e *Expression) Parts(operator Operator) (parts []string) {
	if e.Operator != operator {
		return []string{e.Canonical()}
	}
	for _, operand := range e.Operands {
		parts = append(parts, operand.Parts(operator)...)
	}
	slices.Sort(parts)
	return slices.Compact(parts)
}

// Canonical is equal for expressions that differ only in order, repeats and brackets.
func (e *Expression) Canonical() string {
	var parts []string
	switch e.Operator {
	case Union, Intersection:
		if parts = e.Parts(e.Operator); len(parts) == 1 {
			return parts[0]
		}
	case Exclusion:
		for _, operand := range e.Operands {
			parts = append(parts, operand.Canonical())
		}
	default:
		return e.String()
	}
	return map[Operator]string{Union: "any(", Intersection: "all(", Exclusion: "but("}[e.Operator] + strings.Join(parts, ",") + ")"
}
