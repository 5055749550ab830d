package policy

import (
	"encoding/json"

	"google.golang.org/protobuf/types/known/structpb"

	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/core/zed"
)

// dialect is all that differs between the two ways to write a policy: with resourceTypes
// (prefixedDialect) or with a .zed schema (zedDialect). The compiler chooses one, and a new difference
// becomes a new method here. Two packages below this one go by the names that a dialect gives:
// record.PlaceOf by the spelling of an ID, and names.Naming by whether there is a namespace.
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
	allowsTuple(relation *Relation, t tuple.Tuple) bool
	allowsUnderSomeCondition(relation *Relation, t tuple.Tuple) bool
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

	// Questions, in questions.go and context.go.
	hasAction(t *Type, action string) bool
	expression(t *Type, permission string) *zed.Expression
	leadsToBindings(relation string) bool
	tuplesCanExpire() bool
	acceptsForeignSubjects() bool
	standsForItsObject(subjectRelation string) bool
	likelyHolders(resource *Type, action string) []*Type
	parseSubjectFilter(written string) SubjectFilter
	readContext(pairs map[string]string, values map[string]json.RawMessage) (Context, error)
	evaluateCaveat(caveat tuple.Caveat, asked *structpb.Struct) (CaveatStatus, string)

	// Answers and diagrams, in show.go.
	showSubject(id, relation string) string
	showWildcard(t *Type) (string, bool)
	describeAbsence(subject, relation string) string
	diagramHeading(t *Type) []string
	diagramMark(target Target) string

	// The rest are for the compiler of mappings.

	// noteDelete is told of each mapping that deletes a type. It reports whether the type could not
	// be deleted until then.
	noteDelete(t *Type) bool
	// caveat returns the caveat that a mapping names. If there is none, it reports that and returns nil.
	caveat(c *compiler, name word) *zed.Caveat
}
