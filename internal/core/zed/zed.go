// Package zed reads SpiceDB's schema language with SpiceDB's own compiler, and works out what
// relsync must know of a schema: which tuples it takes, and which of them take access away.
package zed

import (
	"slices"
	"strings"

	"github.com/relsync/relsync/internal/core/tuple"
)

// Schema is a compiled schema. It is read-only.
type Schema struct {
	// Definitions holds the definitions and the caveats, in the order of the source.
	Definitions []*Definition
	// Subtracts says that a new tuple can take access away, as it does under an exclusion.
	Subtracts bool
	// Expires says that some relation allows tuples that expire.
	Expires bool

	byName map[string]*Definition
}

// Definition is an object definition, which has Members, or else a Caveat.
type Definition struct {
	Name    string
	Members []*Member
	Caveat  *Caveat
	// Text is the definition as SpiceDB's generator prints it.
	Text string
	// Flags are the lines, such as "use expiration", with which a schema that has it must start.
	Flags []string

	byName map[string]*Member
}

// Member is a relation, with Subjects, or a permission, with an Expression.
type Member struct {
	Name       string
	Subjects   []tuple.SubjectType
	Expression *Expression
	Direction  Direction
	// PossibleDirection is the Direction if callers may ask about any permission, also a subtracted one.
	PossibleDirection Direction

	// annotation lists the types that a permission is declared to hold for, under use typechecking.
	annotation []string
}

// Definition returns the named definition or caveat, or nil.
func (s *Schema) Definition(name string) *Definition { return s.byName[name] }

// Member returns a relation or a permission, or nil.
func (s *Schema) Member(definition, name string) *Member {
	if d := s.byName[definition]; d != nil {
		return d.byName[name]
	}
	return nil
}

// TypeNames returns the names of the object definitions, in the order of the source.
func (s *Schema) TypeNames() []string {
	var names []string
	for _, d := range s.Definitions {
		if d.Caveat == nil {
			names = append(names, d.Name)
		}
	}
	return names
}

// CaveatNames returns the names of the caveats, in the order of the source.
func (s *Schema) CaveatNames() []string {
	var names []string
	for _, d := range s.Definitions {
		if d.Caveat != nil {
			names = append(names, d.Name)
		}
	}
	return names
}

// Join returns the text of a schema that has these definitions.
func Join(definitions []*Definition) string {
	var flags, texts []string
	for _, d := range definitions {
		flags = append(flags, d.Flags...)
		texts = append(texts, d.Text)
	}
	slices.Sort(flags)
	paragraphs := append(slices.Compact(flags), texts...)
	return strings.Join(paragraphs, "\n\n") + "\n"
}
