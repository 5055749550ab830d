// Package schema compares SpiceDB's schema with the policy's, and replaces relsync's part of it
// while keeping the rest.
package schema

import (
	"slices"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/core/zed"
)

// Scope is the part of a SpiceDB that is one deployment's: a namespace or, under a .zed schema, the
// definitions that its policies have claimed.
type Scope struct {
	naming names.Naming
	// claimed is sorted.
	claimed []string
}

// NewScope returns the scope for a naming. The lists of claimed definitions count only if it has no
// namespace.
func NewScope(naming names.Naming, claimed ...[]string) Scope {
	all := slices.Concat(claimed...)
	slices.Sort(all)
	return Scope{naming: naming, claimed: all}
}

// Includes reports whether a definition is the deployment's.
func (s Scope) Includes(definition string) bool {
	if s.naming.HasNamespace() {
		return !names.IsForeign(s.naming.ReadType(definition))
	}
	_, found := slices.BinarySearch(s.claimed, definition)
	return found
}

// Schema is a compiled schema, with the definitions of every writer.
type Schema struct{ *zed.Schema }

// Parse compiles a schema, which may be empty.
func Parse(text string) (Schema, error) {
	s, err := zed.Parse(text)
	return Schema{s}, err
}

// In returns the definitions and caveats of a scope.
func (s Schema) In(scope Scope) []*zed.Definition {
	var held []*zed.Definition
	for _, definition := range s.Definitions {
		if scope.Includes(definition.Name) {
			held = append(held, definition)
		}
	}
	return held
}

// subjects returns what a tuple's relation allows. The zero Schema allows nothing.
func (s Schema) subjects(namespace string, t tuple.Tuple) []tuple.SubjectType {
	if s.Schema == nil {
		return nil
	}
	relation := s.Member(t.Resource.FullType(namespace), t.Relation)
	if relation == nil {
		return nil
	}
	return relation.Subjects
}

// Allows reports whether a tuple's relation takes its subject, whatever caveat or expiry either has.
func (s Schema) Allows(namespace string, t tuple.Tuple) bool {
	subjects := s.subjects(namespace, t)
	form := t.SubjectType(namespace).Form()
	return slices.ContainsFunc(subjects, func(allowed tuple.SubjectType) bool { return allowed.Form() == form })
}

// Takes reports whether a tuple's relation takes its subject with just the caveat and expiry that it has.
func (s Schema) Takes(namespace string, t tuple.Tuple) bool {
	return slices.Contains(s.subjects(namespace, t), t.SubjectType(namespace))
}

// Only returns the part of s in a scope. That may name what it lacks, so it is good only for Merge.
func (s Schema) Only(scope Scope) Schema { return Schema{&zed.Schema{Definitions: s.In(scope)}} }

// PossibleDirection returns all that a tuple may do to access, or 0 if the schema lacks its relation.
func (s Schema) PossibleDirection(namespace string, t tuple.Tuple) zed.Direction {
	if s.Schema == nil {
		return 0
	}
	relation := s.Member(t.Resource.FullType(namespace), t.Relation)
	if relation == nil {
		return 0
	}
	return relation.PossibleDirection
}

// Merge returns the text of s with a scope replaced by wanted.
func (s Schema) Merge(scope Scope, wanted Schema) string {
	var ofOthers []*zed.Definition
	for _, definition := range s.Definitions {
		if !scope.Includes(definition.Name) && wanted.Definition(definition.Name) == nil {
			ofOthers = append(ofOthers, definition)
		}
	}
	return zed.Join(slices.Concat(ofOthers, wanted.Definitions))
}
