package policy

import (
	"fmt"
	"strings"

	"github.com/relsync/relsync/internal/names"
)

func (t Target) text(namespace string) string {
	switch {
	case t.Wildcard:
		return namespace + "/" + t.Type + ":*"
	case t.Relation != "":
		return namespace + "/" + t.Type + "#" + t.Relation
	}
	return namespace + "/" + t.Type
}

func (t Term) text() string {
	if t.Action == "" {
		return t.Relation
	}
	return t.Relation + "->" + t.Action
}

// Schema returns the SpiceDB schema, relsync's own definitions included.
// The same policy always gives the same text.
func (p *Policy) Schema(namespace string) string {
	var out strings.Builder
	if len(p.specifiers) > 0 {
		fmt.Fprintf(&out, "caveat %s/%s(asked map<list<string>>, bound map<string>) {\n"+
			"    bound.all(key, key in asked && bound[key] in asked[key])\n}\n\n", namespace, names.Caveat)
	}
	for _, t := range p.Types() {
		fmt.Fprintf(&out, "definition %s/%s {\n", namespace, t.Name)
		for _, relation := range t.Relations {
			fmt.Fprintf(&out, "    relation %s: %s\n", relation.Name, p.subjectsText(namespace, relation))
		}
		for _, permission := range t.Permissions {
			fmt.Fprintf(&out, "    permission %s = %s\n", permission.Name, permission.text())
		}
		out.WriteString("}\n\n")
	}
	fmt.Fprintf(&out, "definition %[1]s/%[2]s {\n    relation %[3]s: %[1]s/%[2]s\n}\n", namespace, names.Cursor, names.CursorRelation)
	return out.String()
}

func (p *Policy) subjectsText(namespace string, relation *Relation) string {
	var subjects []string
	for _, target := range relation.Targets {
		subjects = append(subjects, target.text(namespace))
		if len(p.specifiers) > 0 && relation.Name == names.Grant && p.types[target.Type].Kind == Binding {
			subjects = append(subjects, fmt.Sprintf("%s with %s/%s", target.text(namespace), namespace, names.Caveat))
		}
	}
	return strings.Join(subjects, " | ")
}

func (p *Permission) text() string {
	sets := make([]string, len(p.AllOf))
	for i, terms := range p.AllOf {
		parts := make([]string, len(terms))
		for j, term := range terms {
			parts[j] = term.text()
		}
		sets[i] = strings.Join(parts, " + ")
		if len(terms) > 1 && len(p.AllOf) > 1 {
			sets[i] = "(" + sets[i] + ")"
		}
	}
	return strings.Join(sets, " & ")
}
