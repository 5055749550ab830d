package policy

import (
	"fmt"
	"strings"

	"github.com/relsync/relsync/internal/core/tuple"

	"github.com/relsync/relsync/internal/core/names"
)

func (t Term) text() string {
	if t.Action == "" {
		return t.Relation
	}
	return t.Relation + "->" + t.Action
}

func generateSchema(p *Policy, namespace string) string {
	var out strings.Builder
	if p.expiringBindings {
		out.WriteString("use expiration\n\n")
	}
	if len(p.specifiers) > 0 {
		fmt.Fprintf(&out, "caveat %s/%s(asked map<list<string>>, bound map<string>) {\n"+
			"    bound.all(key, key in asked && bound[key] in asked[key])\n}\n\n", namespace, names.Caveat)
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

// Subjects returns all that the relation allows, with caveats and expiries. It is for relsync's own packages.
func (r *Relation) Subjects() []tuple.SubjectType { return r.subjects }

// listSubjects gives a grant its traits.
func (c *compiler) listSubjects(relation *Relation) {
	for _, target := range relation.Targets {
		subjects := []tuple.SubjectType{{Type: target.Type, Relation: target.Relation, Wildcard: target.Wildcard}}
		if relation.Name == names.Grant && c.policy.types[target.Type].Kind == Binding {
			if len(c.policy.specifiers) > 0 {
				subjects = append(subjects, tuple.SubjectType{Type: target.Type, Caveat: names.Caveat})
			}
			for _, subject := range subjects {
				if subject.Expires = true; c.policy.expiringBindings {
					subjects = append(subjects, subject)
				}
			}
		}
		relation.subjects = append(relation.subjects, subjects...)
	}
}

func (r *Relation) text(namespace string) string {
	texts := make([]string, len(r.subjects))
	for i, subject := range r.subjects {
		if subject.Type = names.Qualified(namespace, subject.Type); subject.Caveat != "" {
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
