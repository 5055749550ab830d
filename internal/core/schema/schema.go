// Package schema compares SpiceDB's schema with the policy's, and replaces relsync's part of it while keeping the rest.
package schema

import (
	"slices"
	"strings"

	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/core/zed"
)

// Scope is the part of a SpiceDB that is one deployment's: a namespace or, for a .zed schema, the definitions that it names.
type Scope struct {
	Namespace string
	Names     []string
}

// Holds reports whether a definition is the deployment's.
func (s Scope) Holds(definition string) bool {
	if s.Namespace == "" {
		_, found := slices.BinarySearch(s.Names, definition)
		return found
	}
	name, found := strings.CutPrefix(definition, s.Namespace+"/")
	return found && !strings.Contains(name, "/")
}

// With returns the scope with more names.
func (s Scope) With(names []string) Scope {
	s.Names = slices.Concat(s.Names, names)
	slices.Sort(s.Names)
	s.Names = slices.Compact(s.Names)
	return s
}

// ScopeOf returns the definitions of a policy's .zed schema. For any other policy it has none.
func ScopeOf(p *policy.Policy) Scope {
	return Scope{Names: p.UnqualifiedDefinitions()}
}

// Schema is a whole schema.
type Schema struct{ *zed.Schema }

// Parse compiles a schema, which may be empty.
func Parse(text string) (Schema, error) {
	s, err := zed.Parse(text)
	return Schema{s}, err
}

// In returns the definitions and caveats of a scope.
func (s Schema) In(scope Scope) []*zed.Definition {
	return slices.DeleteFunc(slices.Clone(s.Definitions), func(d *zed.Definition) bool { return !scope.Holds(d.Name) })
}

func (s Schema) subjects(namespace string, t tuple.Tuple) []tuple.SubjectType {
	if s.Schema != nil {
		if m := s.Member(t.Resource.FullType(namespace), t.Relation); m != nil {
			return m.Subjects
		}
	}
	return nil
}

// Allows reports whether a tuple's relation takes its subject, with any traits or none.
func (s Schema) Allows(namespace string, t tuple.Tuple) bool {
	subjects := s.subjects(namespace, t)
	form := t.SubjectType(namespace).Form()
	return slices.ContainsFunc(subjects, func(allowed tuple.SubjectType) bool { return allowed.Form() == form })
}

// Takes reports whether the schema has room for a tuple.
func (s Schema) Takes(namespace string, t tuple.Tuple) bool {
	return slices.Contains(s.subjects(namespace, t), t.SubjectType(namespace))
}

// Merge returns the text of s with a scope replaced by wanted.
func (s Schema) Merge(scope Scope, wanted Schema) string {
	others := slices.DeleteFunc(slices.Clone(s.Definitions), func(d *zed.Definition) bool { return scope.Holds(d.Name) || wanted.Definition(d.Name) != nil })
	return zed.Join(append(others, wanted.Definitions...))
}
