package schema

import (
	"fmt"
	"slices"
	"strings"

	"github.com/relsync/relsync/internal/core/zed"
)

// rewritten returns the schema with other members for each object definition in a scope.
func (s Schema) rewritten(scope Scope, membersFor func(*zed.Definition) []zed.Member) (Schema, error) {
	definitions := slices.Clone(s.Definitions)
	for i, d := range definitions {
		if d.Caveat == nil && scope.Includes(d.Name) {
			definitions[i] = &zed.Definition{Text: definitionText(d.Name, membersFor(d)), Flags: d.Flags}
		}
	}
	return Parse(zed.Join(definitions))
}

func definitionText(name string, members []zed.Member) string {
	var text strings.Builder
	fmt.Fprintf(&text, "definition %s {\n", name)
	for _, m := range members {
		if m.Expression != nil {
			fmt.Fprintf(&text, "    permission %s = %s\n", m.Name, m.Expression)
			continue
		}
		var subjects []string
		for _, subject := range m.Subjects {
			if !slices.Contains(subjects, subject.String()) {
				subjects = append(subjects, subject.String())
			}
		}
		fmt.Fprintf(&text, "    relation %s: %s\n", m.Name, strings.Join(subjects, " | "))
	}
	return text.String() + "}\n"
}

// withOperands returns a copy of an expression in which each operand has been replaced.
func withOperands(e *zed.Expression, replace func(*zed.Expression) *zed.Expression) *zed.Expression {
	replaced := &zed.Expression{Operator: e.Operator, Relation: e.Relation, Target: e.Target}
	for _, operand := range e.Operands {
		replaced.Operands = append(replaced.Operands, replace(operand))
	}
	return replaced
}
