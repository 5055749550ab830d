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
	// StoredPermissions keeps the stored definition. A permission that is new allows nobody.
	StoredPermissions
)

// Keeping returns wanted together with all else that s has in a scope, so that the tuples of both policies fit.
func (s Schema) Keeping(scope Scope, wanted Schema, choice Permissions) (Schema, error) {
	stored, wanted, err := s.withStandIns(scope, wanted)
	if err != nil {
		return Schema{}, err
	}
	var kept []*zed.Definition
	for _, want := range wanted.Definitions {
		have := stored.Definition(want.Name)
		if have == nil || have.Caveat != nil || want.Caveat != nil {
			kept = append(kept, want)
			continue
		}
		kept = append(kept, &zed.Definition{
			Text:  stored.combine(wanted, want.Name, choice),
			Flags: slices.Concat(have.Flags, want.Flags),
		})
	}
	for _, have := range stored.In(scope) {
		if wanted.Definition(have.Name) == nil {
			kept = append(kept, have)
		}
	}
	return Parse(zed.Join(kept))
}

// combine returns the text of a definition with the members that it has in either schema.
func (s Schema) combine(wanted Schema, definition string, choice Permissions) string {
	have := membersOf(s.Definition(definition))
	want := membersOf(wanted.Definition(definition))
	var text strings.Builder
	fmt.Fprintf(&text, "definition %s {\n", definition)
	for _, name := range keysOfBoth(have.relations, want.relations) {
		former := without(have.relations[name], want.relations[name])
		subjects := slices.Concat(want.relations[name], former)
		fmt.Fprintf(&text, "    relation %s: %s\n", name, strings.Join(subjects, " | "))
	}
	for _, name := range keysOfBoth(have.permissions, want.permissions) {
		expression := want.permissions[name]
		switch {
		case choice == StoredPermissions:
			expression = cmp.Or(have.permissions[name], &zed.Expression{Operator: zed.Nil})
		case expression == nil:
			expression = have.permissions[name]
		case choice == StricterPermissions && have.permissions[name] != nil:
			expression = stricter(s.Member(definition, name), wanted.Member(definition, name))
		}
		fmt.Fprintf(&text, "    permission %s = %s\n", name, expression)
	}
	return text.String() + "}\n"
}

// stricter returns an expression that gives no more access than either version of a permission.
func stricter(from, to *zed.Member) *zed.Expression {
	var operator zed.Operator
	switch from.Direction | to.Direction {
	case zed.Widens:
		operator = zed.Intersection
	case zed.Narrows:
		// Other permissions subtract this one, so the more it holds, the less they allow.
		operator = zed.Union
	default:
		// No expression is stricter for a permission that both grants and bans, so it stays as it is.
		return from.Expression
	}
	newParts := without(to.Expression.Parts(operator), from.Expression.Parts(operator))
	if len(newParts) == 0 {
		return from.Expression
	}
	return &zed.Expression{Operator: operator, Operands: []*zed.Expression{from.Expression, to.Expression}}
}
