package schema

import (
	"fmt"
	"maps"
	"slices"
	"strings"
)

// Keeping returns wanted with all that s has beside it in a namespace, so that tuples of both policies fit.
// If cautious, a permission that changes allows only what both allow.
func (s *Schema) Keeping(namespace string, wanted *Schema, cautious bool) *Schema {
	var text strings.Builder
	for _, want := range wanted.Blocks {
		if have := s.Block(want.Name); have != nil && want.Keyword == "definition" {
			text.WriteString(joinBlocks(have, want, cautious))
		} else {
			text.WriteString(want.Text + "\n")
		}
	}
	for _, have := range s.In(namespace) {
		if wanted.Block(have.Name) == nil {
			text.WriteString(have.Text + "\n")
		}
	}
	return Parse(text.String())
}

func joinBlocks(have, want *Block, cautious bool) string {
	var text strings.Builder
	fmt.Fprintf(&text, "definition %s {\n", want.Name)
	for _, name := range keysOfBoth(have.Relations, want.Relations) {
		if want.Permissions[name] == "" {
			subjects := slices.Concat(want.Relations[name], missingFrom(want.Relations[name], have.Relations[name]))
			fmt.Fprintf(&text, "    relation %s: %s\n", name, strings.Join(subjects, " | "))
		}
	}
	permissions := maps.Clone(have.Permissions)
	for name, to := range want.Permissions {
		switch from := have.Permissions[name]; {
		case from == "" || !cautious || canonical(from) == canonical(to):
			permissions[name] = to
		case len(missingFrom(strings.Split(canonical(from), "&"), strings.Split(canonical(to), "&"))) > 0:
			permissions[name] = "(" + from + ") & (" + to + ")"
		}
	}
	for _, name := range slices.Sorted(maps.Keys(permissions)) {
		if want.Relations[name] == nil {
			fmt.Fprintf(&text, "    permission %s = %s\n", name, permissions[name])
		}
	}
	return text.String() + "}\n"
}
