// Package zed reads SpiceDB's schema language with SpiceDB's own compiler, and works out what
// relsync must know of a schema: which tuples it takes, and which of them take access away.
package zed

import (
	"context"
	"fmt"
	"slices"
	"strings"

	core "github.com/authzed/spicedb/pkg/proto/core/v1"
	"github.com/authzed/spicedb/pkg/schemadsl/compiler"
	"github.com/authzed/spicedb/pkg/schemadsl/generator"

	"github.com/relsync/relsync/internal/core/tuple"
)

// Schema is a compiled schema. It is read-only.
type Schema struct {
	// Definitions holds the definitions and the caveats, in the order of the source.
	Definitions []*Definition
	// Subtracts says that some permission has an exclusion, and Expires that some tuple can expire.
	Subtracts, Expires bool

	byName map[string]*Definition
}

// Definition is an object definition, or else a caveat.
type Definition struct {
	Name    string
	Members []*Member
	Caveat  *Caveat
	// Text is its source, and Flags are the use lines that this needs.
	Text  string
	Flags []string

	byName map[string]*Member
}

// Member is a relation, with Subjects, or a permission, with an Expression.
type Member struct {
	Name       string
	Subjects   []tuple.SubjectType
	Expression *Expression
	Direction  Direction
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

// Parse compiles a schema that has no imports, such as one that SpiceDB holds.
func Parse(text string) (*Schema, error) {
	compiled, err := compiler.Compile(compiler.InputSchema{Source: "schema", SchemaString: text}, compiler.AllowUnprefixedObjectType(), compiler.SkipValidation())
	if err != nil {
		return nil, fmt.Errorf("this relsync cannot read the schema: %w", err)
	}
	return convert(compiled)
}

func convert(compiled *compiler.CompiledSchema) (*Schema, error) {
	s := &Schema{byName: map[string]*Definition{}}
	for _, source := range compiled.OrderedDefinitions {
		d := &Definition{Name: source.GetName(), byName: map[string]*Member{}}
		var err error
		if d.Text, _, err = generator.GenerateSchema(context.Background(), []compiler.SchemaDefinition{source}); err != nil {
			return nil, err
		}
		for strings.HasPrefix(d.Text, "use ") {
			var flag string
			flag, d.Text, _ = strings.Cut(d.Text, "\n\n")
			d.Flags = append(d.Flags, flag)
		}
		switch source := source.(type) {
		case *core.CaveatDefinition:
			if d.Caveat, err = newCaveat(source); err != nil {
				return nil, err
			}
		case *core.NamespaceDefinition:
			for _, relation := range source.GetRelation() {
				m := newMember(relation)
				d.Members, d.byName[m.Name] = append(d.Members, m), m
			}
		}
		s.Definitions, s.byName[d.Name] = append(s.Definitions, d), d
	}
	s.findDirections()
	return s, nil
}

func newMember(relation *core.Relation) *Member {
	m := &Member{Name: relation.GetName()}
	if rewrite := relation.GetUsersetRewrite(); rewrite != nil {
		m.Expression = newExpression(rewrite)
	}
	for _, allowed := range relation.GetTypeInformation().GetAllowedDirectRelations() {
		m.Subjects = append(m.Subjects, tuple.SubjectType{
			Type: allowed.GetNamespace(), Relation: strings.TrimSuffix(allowed.GetRelation(), "..."), Wildcard: allowed.GetPublicWildcard() != nil,
			Caveat: allowed.GetRequiredCaveat().GetCaveatName(), Expires: allowed.GetRequiredExpiration() != nil,
		})
	}
	return m
}

// Join returns the text of a schema that has these definitions.
func Join(definitions []*Definition) string {
	var flags, texts []string
	for _, d := range definitions {
		flags, texts = append(flags, d.Flags...), append(texts, d.Text)
	}
	slices.Sort(flags)
	return strings.Join(append(slices.Compact(flags), texts...), "\n\n") + "\n"
}
