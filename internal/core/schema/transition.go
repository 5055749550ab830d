package schema

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/relsync/relsync/internal/core/zed"
)

// Permissions says what Keeping does with a permission that the two schemas define differently.
type Permissions int

// The choices.
const (
	// WantedPermissions takes the wanted schema's definition.
	WantedPermissions Permissions = iota
	// StricterPermissions allows only what both definitions allow.
	StricterPermissions
)

// Keeping returns wanted with all that s has beside it in a scope, so that tuples of both policies fit.
func (s Schema) Keeping(scope Scope, wanted Schema, choice Permissions) (Schema, error) {
	var kept []*zed.Definition
	for _, want := range wanted.Definitions {
		if have := s.Definition(want.Name); have != nil && have.Caveat == nil && want.Caveat == nil {
			want = &zed.Definition{Text: s.join(wanted, want.Name, choice), Flags: slices.Concat(have.Flags, want.Flags)}
		}
		kept = append(kept, want)
	}
	for _, have := range s.In(scope) {
		if wanted.Definition(have.Name) == nil {
			kept = append(kept, have)
		}
	}
	return Parse(zed.Join(kept))
}

func (s Schema) join(wanted Schema, definition string, choice Permissions) string {
	var text strings.Builder
	fmt.Fprintf(&text, "definition %s {\n", definition)
	hasRelations, hasPermissions := members(s.Definition(definition))
	relations, permissions := members(wanted.Definition(definition))
	for _, name := range keysOfBoth(hasRelations, relations) {
		if permissions[name] == nil {
			subjects := slices.Concat(relations[name], missingFrom(relations[name], hasRelations[name]))
			fmt.Fprintf(&text, "    relation %s: %s\n", name, strings.Join(subjects, " | "))
		}
	}
	for _, name := range keysOfBoth(hasPermissions, permissions) {
		expression := cmp.Or(permissions[name], hasPermissions[name])
		if choice == StricterPermissions && permissions[name] != nil && hasPermissions[name] != nil {
			expression = between(s.Member(definition, name), wanted.Member(definition, name))
		}
		if relations[name] == nil {
			fmt.Fprintf(&text, "    permission %s = %s\n", name, expression)
		}
	}
	return text.String() + "}\n"
}

// between returns the stricter of two versions of a permission. For one that others subtract, that is the wider.
func between(from, to *zed.Member) *zed.Expression {
	operator, known := map[zed.Direction]zed.Operator{zed.Widens: zed.Intersection, zed.Narrows: zed.Union}[from.Direction|to.Direction]
	if !known || len(missingFrom(from.Expression.Parts(operator), to.Expression.Parts(operator))) == 0 {
		return from.Expression
	}
	return &zed.Expression{Operator: operator, Operands: []*zed.Expression{from.Expression, to.Expression}}
}
