package expression

import (
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
	"sync"

	"github.com/google/cel-go/cel"
	"github.com/google/cel-go/common/ast"
	"github.com/google/cel-go/common/operators"
	"github.com/google/cel-go/ext"

	"github.com/relsync/relsync/internal/core/text"
)

// environment pins the extensions, because a stored policy must mean the same in every release.
var environment = sync.OnceValues(func() (*cel.Env, error) {
	return cel.NewEnv(
		cel.OptionalTypes(cel.OptionalTypesVersion(2)),
		ext.Strings(ext.StringsVersion(5)),
		ext.Lists(ext.ListsVersion(3), ext.ListsMaxRangeSize(maxCost)),
		cel.CrossTypeNumericComparisons(true),
		cel.DefaultUTCTimeZone(true),
		cel.Variable(eventVariable, cel.MapType(cel.StringType, cel.DynType)),
		cel.Variable(dataVariable, cel.DynType),
		cel.Variable(subjectVariable, cel.StringType),
		cel.Variable(headersVariable, cel.MapType(cel.StringType, cel.StringType)),
		cel.Variable(Item, cel.DynType),
		cel.Variable(Row, cel.DynType),
	)
})

// Mistake is something wrong in an expression. Line counts from 1, and Column from 0.
type Mistake struct {
	Line, Column int
	Message      string
}

// mistakeAtStart reports a mistake that concerns the whole expression.
func mistakeAtStart(message string) []Mistake {
	return []Mistake{{Line: 1, Column: 0, Message: message}}
}

// Compile returns an expression, or its mistakes.
func Compile(source, place string, shape Shape) (*Expression, []Mistake) {
	env, err := environment()
	if err != nil {
		return nil, mistakeAtStart(err.Error())
	}
	checked, issues := env.Compile(source)
	if issues.Err() != nil {
		var mistakes []Mistake
		for _, issue := range issues.Errors() {
			mistakes = append(mistakes, Mistake{
				Line:    max(issue.Location.Line(), 1),
				Column:  max(issue.Location.Column(), 0),
				Message: explainIssue(env, source, issue.Message),
			})
		}
		return nil, mistakes
	}

	result := checked.OutputType()
	if result.TypeName() == "optional_type" {
		result = result.Parameters()[0]
	}
	if !shape.allows(result) {
		return nil, mistakeAtStart(fmt.Sprintf("it gives a %s, and must give %s", result, shape.Name))
	}

	e := &Expression{Source: source, Place: place}
	var options []cel.ProgramOption
	ast.PreOrderVisit(checked.NativeRep().Expr(), ast.NewExprVisitor(func(node ast.Expr) {
		if node.Kind() == ast.IdentKind {
			e.identifiers = append(e.identifiers, node.AsIdent())
		}
		if mayBeCostly(node) {
			options = []cel.ProgramOption{cel.CostLimit(maxCost)}
		}
	}))
	e.program, err = env.Program(checked, options...)
	if err != nil {
		return nil, mistakeAtStart(err.Error())
	}
	return e, nil
}

// mayBeCostly reports whether a node is a loop or a call. Counting steps slows an evaluation down,
// so it is left off for the many expressions that only select fields.
func mayBeCostly(node ast.Expr) bool {
	switch node.Kind() {
	case ast.ComprehensionKind:
		return true
	case ast.CallKind:
		return node.AsCall().FunctionName() != operators.OptSelect
	}
	return false
}

var undeclaredReference = regexp.MustCompile(`undeclared reference to '([^']*)'.*`)

// explainIssue rewords a message of CEL's compiler, and suggests a cure for an unknown name.
func explainIssue(env *cel.Env, source, message string) string {
	match := undeclaredReference.FindStringSubmatch(message)
	if match == nil {
		return strings.TrimPrefix(message, "Syntax error: ")
	}
	name := match[1]
	if name == "now" {
		return "there is no clock, because a rebuild must give the same result; use event.time"
	}
	if strings.Contains(source, name+"(") {
		functions := slices.Collect(maps.Keys(env.Functions()))
		return fmt.Sprintf("unknown function %q%s", name, text.Hint(name, functions))
	}
	return fmt.Sprintf("unknown variable %q%s", name, variableAdvice(name, source))
}

func variableAdvice(name, source string) string {
	if hint := text.Hint(name, variableNames); hint != "" {
		return hint
	}
	if name == source {
		return fmt.Sprintf(`; write data.%s for a field, or "'%[1]s'" for that text`, name)
	}
	return "; the variables are " + strings.Join(variableNames, ", ")
}
