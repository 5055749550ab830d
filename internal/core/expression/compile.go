package expression

import (
	"cmp"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
	"sync"

	"github.com/google/cel-go/cel"
	"github.com/google/cel-go/common/ast"
	"github.com/google/cel-go/common/operators"
	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/ext"

	"github.com/relsync/relsync/internal/core/text"
)

// environment pins the extensions, because a stored policy must mean the same in every release.
var environment = sync.OnceValues(func() (*cel.Env, error) {
	return cel.NewEnv(
		cel.OptionalTypes(cel.OptionalTypesVersion(2)), ext.Strings(ext.StringsVersion(5)), ext.Lists(ext.ListsVersion(3), ext.ListsMaxRangeSize(maxCost)),
		cel.CrossTypeNumericComparisons(true), cel.DefaultUTCTimeZone(true),
		cel.Variable("event", cel.MapType(cel.StringType, cel.DynType)), cel.Variable("data", cel.DynType),
		cel.Variable("nats.subject", cel.StringType), cel.Variable("nats.headers", cel.MapType(cel.StringType, cel.StringType)),
		cel.Variable(Item, cel.DynType), cel.Variable(Row, cel.DynType),
	)
})

// Mistake is something wrong in an expression. Line counts from 1, and Column from 0.
type Mistake struct {
	Line, Column int
	Message      string
}

// Shape is what a key of a mapping takes.
type Shape struct {
	Name  string
	kinds []types.Kind
}

// The shapes.
var (
	Anything  = Shape{}
	Condition = Shape{"true or false", []types.Kind{types.BoolKind}}
	ID        = Shape{"a string or an integer", []types.Kind{types.StringKind, types.IntKind, types.UintKind}}
	IDs       = Shape{"a string, an integer or a list of them", []types.Kind{types.StringKind, types.IntKind, types.UintKind, types.ListKind, types.NullTypeKind}}
	List      = Shape{"a list", []types.Kind{types.ListKind}}
	Map       = Shape{"a map", []types.Kind{types.MapKind}}
	Moment    = Shape{"a time", []types.Kind{types.TimestampKind, types.StringKind, types.IntKind, types.NullTypeKind}}
)

var undeclared = regexp.MustCompile(`undeclared reference to '([^']*)'.*`)

// Compile returns an expression, or its mistakes.
func Compile(source, place string, shape Shape) (*Expression, []Mistake) {
	env, err := environment()
	if err != nil {
		return nil, []Mistake{{1, 0, err.Error()}}
	}
	checked, issues := env.Compile(source)
	if issues.Err() != nil {
		var mistakes []Mistake
		for _, issue := range issues.Errors() {
			mistakes = append(mistakes, Mistake{max(issue.Location.Line(), 1), max(issue.Location.Column(), 0), advise(env, source, issue.Message)})
		}
		return nil, mistakes
	}
	result := checked.OutputType()
	if result.TypeName() == "optional_type" {
		result = result.Parameters()[0]
	}
	if shape.kinds != nil && result.Kind() != types.DynKind && !slices.Contains(shape.kinds, result.Kind()) {
		return nil, []Mistake{{1, 0, fmt.Sprintf("it gives a %s, and must give %s", result, shape.Name)}}
	}
	e := &Expression{Source: source, Place: place}
	var options []cel.ProgramOption
	ast.PreOrderVisit(checked.NativeRep().Expr(), ast.NewExprVisitor(func(part ast.Expr) {
		if part.Kind() == ast.IdentKind {
			e.reads = append(e.reads, part.AsIdent())
		}
		// Counting is slow, and picking a field costs next to nothing.
		if part.Kind() == ast.ComprehensionKind || part.Kind() == ast.CallKind && part.AsCall().FunctionName() != operators.OptSelect {
			options = []cel.ProgramOption{cel.CostLimit(maxCost)}
		}
	}))
	if e.program, err = env.Program(checked, options...); err != nil {
		return nil, []Mistake{{1, 0, err.Error()}}
	}
	return e, nil
}

func advise(env *cel.Env, source, message string) string {
	match := undeclared.FindStringSubmatch(message)
	if match == nil {
		return strings.TrimPrefix(message, "Syntax error: ")
	}
	name := match[1]
	switch {
	case name == "now":
		return "there is no clock, because a rebuild must give the same result; use event.time"
	case strings.Contains(source, name+"("):
		return fmt.Sprintf("unknown function %q%s", name, text.Hint(name, slices.Collect(maps.Keys(env.Functions()))))
	case name == source:
		return fmt.Sprintf(`unknown variable %q%s`, name, cmp.Or(text.Hint(name, variables), fmt.Sprintf(`; write data.%s for a field, or "'%[1]s'" for that text`, name)))
	}
	return fmt.Sprintf("unknown variable %q%s", name, cmp.Or(text.Hint(name, variables), "; the variables are "+strings.Join(variables, ", ")))
}
