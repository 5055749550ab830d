package policy

import (
	"fmt"
	"strings"

	"github.com/relsync/relsync/internal/core/names"
)

// specifierCaveat holds if each value of a binding is the one asked for or one of its ancestors.
const specifierCaveat = `caveat %s/%s(asked map<list<string>>, bound map<string>) {
    bound.all(key, key in asked && bound[key] in asked[key])
}

`

// generateSchema returns the SpiceDB schema for a policy with resourceTypes.
func generateSchema(p *Policy, namespace string) string {
	var out strings.Builder
	if p.expiringBindings {
		out.WriteString("use expiration\n\n")
	}
	if len(p.specifiers) > 0 {
		fmt.Fprintf(&out, specifierCaveat, namespace, names.Caveat)
	}
	for _, t := range p.Types() {
		fmt.Fprintf(&out, "definition %s/%s {\n", namespace, t.Name)
		for _, relation := range t.Relations {
			fmt.Fprintf(&out, "    relation %s: %s\n", relation.Name, relation.text(namespace))
		}
		for _, permission := range t.Permissions {
			fmt.Fprintf(&out, "    permission %s = %s\n", permission.Name, permission.text())
		}
		out.WriteString("}\n\n")
	}
	return out.String() + names.Definitions(namespace)
}

func (r *Relation) text(namespace string) string {
	texts := make([]string, len(r.subjects))
	for i, subject := range r.subjects {
		subject.Type = names.Qualified(namespace, subject.Type)
		if subject.Caveat != "" {
			subject.Caveat = names.Qualified(namespace, subject.Caveat)
		}
		texts[i] = subject.String()
	}
	return strings.Join(texts, " | ")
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

func (t Term) text() string {
	if t.Action == "" {
		return t.Relation
	}
	return t.Relation + "->" + t.Action
}
