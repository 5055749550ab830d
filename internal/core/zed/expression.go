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
	// Nil holds for nobody.
	Nil Operator = iota
	// Self holds for the object itself.
	Self
	// Reference holds if Relation, another member of the same object, does.
	Reference
	// Arrow holds if Target holds on any subject of Relation.
	Arrow
	// ArrowAll holds if Relation has subjects, and Target holds on all of them.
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
	switch {
	case rewrite.GetIntersection() != nil:
		return newOperation(Intersection, rewrite.GetIntersection())
	case rewrite.GetExclusion() != nil:
		return newOperation(Exclusion, rewrite.GetExclusion())
	}
	return newOperation(Union, rewrite.GetUnion())
}

func newOperation(operator Operator, operation *core.SetOperation) *Expression {
	var operands []*Expression
	for _, child := range operation.GetChild() {
		operands = append(operands, newOperand(child))
	}
	// SpiceDB's compiler wraps a lone operand in a union.
	if len(operands) == 1 {
		return operands[0]
	}
	return &Expression{Operator: operator, Operands: operands}
}

func newOperand(child *core.SetOperation_Child) *Expression {
	switch c := child.GetChildType().(type) {
	case *core.SetOperation_Child_UsersetRewrite:
		return newExpression(c.UsersetRewrite)
	case *core.SetOperation_Child_ComputedUserset:
		return &Expression{Operator: Reference, Relation: c.ComputedUserset.GetRelation()}
	case *core.SetOperation_Child_TupleToUserset:
		arrow := c.TupleToUserset
		return &Expression{
			Operator: Arrow,
			Relation: arrow.GetTupleset().GetRelation(),
			Target:   arrow.GetComputedUserset().GetRelation(),
		}
	case *core.SetOperation_Child_FunctionedTupleToUserset:
		arrow := c.FunctionedTupleToUserset
		operator := Arrow
		if arrow.GetFunction() == core.FunctionedTupleToUserset_FUNCTION_ALL {
			operator = ArrowAll
		}
		return &Expression{
			Operator: operator,
			Relation: arrow.GetTupleset().GetRelation(),
			Target:   arrow.GetComputedUserset().GetRelation(),
		}
	case *core.SetOperation_Child_XSelf:
		return &Expression{Operator: Self}
	}
	return &Expression{Operator: Nil}
}

// Leaves calls each for every part that has no operands. A part that is subtracted twice, as c is
// in a - (b - c), does not count as subtracted.
func (e *Expression) Leaves(each func(leaf *Expression, subtracted bool)) {
	if len(e.Operands) == 0 {
		each(e, false)
		return
	}
	for i, operand := range e.Operands {
		if e.Operator == Exclusion && i > 0 {
			operand.Leaves(func(leaf *Expression, subtracted bool) { each(leaf, !subtracted) })
		} else {
			operand.Leaves(each)
		}
	}
}

// String returns the expression in the schema language.
func (e *Expression) String() string {
	switch e.Operator {
	case Self:
		return "self"
	case Reference:
		return e.Relation
	case Arrow:
		return e.Relation + "->" + e.Target
	case ArrowAll:
		return e.Relation + ".all(" + e.Target + ")"
	case Union:
		return e.joinOperands(" + ")
	case Intersection:
		return e.joinOperands(" & ")
	case Exclusion:
		return e.joinOperands(" - ")
	}
	return "nil"
}

func (e *Expression) joinOperands(separator string) string {
	parts := make([]string, len(e.Operands))
	for i, operand := range e.Operands {
		parts[i] = operand.String()
		if len(operand.Operands) > 0 {
			parts[i] = "(" + parts[i] + ")"
		}
	}
	return strings.Join(parts, separator)
}

// Parts returns what an operator joins at the top of the expression, each in its Canonical form,
// sorted and with no repeats. For Union, b + (a + b) has the parts a and b, and a & b is one part.
func (e *Expression) Parts(operator Operator) []string {
	if e.Operator != operator {
		return []string{e.Canonical()}
	}
	var parts []string
	for _, operand := range e.Operands {
		parts = append(parts, operand.Parts(operator)...)
	}
	slices.Sort(parts)
	return slices.Compact(parts)
}

// Canonical is equal for expressions that differ only in order, repeats and brackets.
func (e *Expression) Canonical() string {
	switch e.Operator {
	case Union:
		return canonicalCall("any", e.Parts(Union))
	case Intersection:
		return canonicalCall("all", e.Parts(Intersection))
	case Exclusion:
		// The order of an exclusion's operands matters, so they are not sorted.
		var parts []string
		for _, operand := range e.Operands {
			parts = append(parts, operand.Canonical())
		}
		return canonicalCall("but", parts)
	}
	return e.String()
}

func canonicalCall(function string, parts []string) string {
	if len(parts) == 1 {
		return parts[0]
	}
	return function + "(" + strings.Join(parts, ",") + ")"
}
