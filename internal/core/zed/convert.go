package zed

import (
	"context"
	"fmt"
	"strings"

	"github.com/authzed/spicedb/pkg/namespace"
	core "github.com/authzed/spicedb/pkg/proto/core/v1"
	"github.com/authzed/spicedb/pkg/schemadsl/compiler"
	"github.com/authzed/spicedb/pkg/schemadsl/generator"

	"github.com/relsync/relsync/internal/core/tuple"
)

// Parse compiles a schema that has no imports, such as one that SpiceDB holds.
func Parse(text string) (*Schema, error) {
	compiled, err := compiler.Compile(
		compiler.InputSchema{Source: "schema", SchemaString: text},
		compiler.AllowUnprefixedObjectType(),
		compiler.SkipValidation(),
	)
	if err != nil {
		return nil, fmt.Errorf("this relsync cannot read the schema: %w", err)
	}
	return convert(compiled)
}

// convert turns the result of SpiceDB's compiler into this package's types.
func convert(compiled *compiler.CompiledSchema) (*Schema, error) {
	s := &Schema{byName: map[string]*Definition{}}
	for _, source := range compiled.OrderedDefinitions {
		d, err := newDefinition(source)
		if err != nil {
			return nil, err
		}
		s.Definitions = append(s.Definitions, d)
		s.byName[d.Name] = d
	}
	s.findDirections()
	return s, nil
}

func newDefinition(source compiler.SchemaDefinition) (*Definition, error) {
	generated, _, err := generator.GenerateSchema(context.Background(), []compiler.SchemaDefinition{source})
	if err != nil {
		return nil, err
	}
	d := &Definition{Name: source.GetName(), byName: map[string]*Member{}}
	d.Flags, d.Text = cutFlags(generated)

	switch source := source.(type) {
	case *core.CaveatDefinition:
		d.Caveat, err = newCaveat(source)
		if err != nil {
			return nil, err
		}
	case *core.NamespaceDefinition:
		for _, relation := range source.GetRelation() {
			m := newMember(relation)
			d.Members = append(d.Members, m)
			d.byName[m.Name] = m
		}
	}
	return d, nil
}

// cutFlags takes the use lines off the start of a generated schema, so that Join can merge them.
func cutFlags(generated string) (flags []string, rest string) {
	rest = generated
	for strings.HasPrefix(rest, "use ") {
		flag, after, _ := strings.Cut(rest, "\n\n")
		flags = append(flags, flag)
		rest = after
	}
	return flags, rest
}

func newMember(relation *core.Relation) *Member {
	m := &Member{Name: relation.GetName(), annotation: namespace.GetTypeAnnotations(relation)}
	if rewrite := relation.GetUsersetRewrite(); rewrite != nil {
		m.Expression = newExpression(rewrite)
	}
	for _, allowed := range relation.GetTypeInformation().GetAllowedDirectRelations() {
		m.Subjects = append(m.Subjects, tuple.SubjectType{
			Type: allowed.GetNamespace(),
			// SpiceDB writes "..." for a subject that has no relation.
			Relation: strings.TrimSuffix(allowed.GetRelation(), "..."),
			Wildcard: allowed.GetPublicWildcard() != nil,
			Caveat:   allowed.GetRequiredCaveat().GetCaveatName(),
			Expires:  allowed.GetRequiredExpiration() != nil,
		})
	}
	return m
}
