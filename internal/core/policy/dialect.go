package policy

import (
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/core/zed"
)

// dialect is all that differs between the two ways to write a policy: with resourceTypes
// (prefixedDialect) or with a .zed schema (zedDialect). The compiler chooses one, and after that
// nothing asks which it is. A new difference becomes a new method here.
//
// Most methods back the method of Policy that has the same name, and are documented there.
type dialect interface {
	// IDs, in id.go.
	resolve(id string) (*Type, error)
	id(t *Type, plain string) (string, error)
	parseID(written string) (string, *Type, error)
	showID(id string) string
	idPrefix(t *Type) string
	typePartOf(id string) string

	// The schema, in schema.go.
	schemaText(namespace string) string
	namespace(configured string) string
	fitsNamespace(namespace string) bool
	unqualifiedDefinitions() []string
	canFollow(previous dialect) bool

	// Tuples, in tuples.go.
	holds(relation *Relation, t tuple.Tuple) bool
	holdsUnderSomeCondition(relation *Relation, t tuple.Tuple) bool
	hasBans() bool
	direction(typeName, relation string) zed.Direction

	// Cycles, in cycles.go.
	loopsOnItself(t tuple.Tuple) bool
	canNest(t *Type) bool
	nests(t tuple.Tuple) bool

	// Deletes, in deletes.go.
	canDelete(t *Type) bool
	deleteEndsReferences(t *Type) bool

	// Events, in events.go.
	hasConvention() bool
	conventionRelations(tuples []tuple.Tuple) (map[string][]string, bool)
	eventsCanCarry(t tuple.Tuple) bool

	// noteDelete is told of each mapping that deletes a type. It reports whether the type could not
	// be deleted until then.
	noteDelete(t *Type) bool
	// caveat returns the caveat that a mapping names. If there is none, it reports that and returns nil.
	caveat(c *compiler, name word) *zed.Caveat
}
