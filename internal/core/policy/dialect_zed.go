package policy

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"google.golang.org/protobuf/types/known/structpb"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/core/zed"
)

// zedDialect is the dialect of a policy with a .zed schema. An ID is a type, a colon and SpiceDB's
// ID, as in document:plan. The schema is used as it was written, and only mappings read events.
type zedDialect struct {
	policy *Policy
	schema *zed.Schema
	// escaped has the types whose IDs may be any text, and are escaped for SpiceDB.
	escaped map[string]bool
}

func (d zedDialect) resolve(id string) (*Type, error) {
	t, stored, err := d.policy.cutType(id)
	if err != nil {
		return nil, err
	}
	return t, checkStoredID(stored, stored, "")
}

func (d zedDialect) id(t *Type, plain string) (string, error) {
	stored := plain
	switch {
	case d.escaped[t.Name]:
		stored = names.Escape(plain)
	case !hasOnlyIDBytes(plain):
		return "", checkStoredID(stored, plain, "; to allow any text, add "+t.Name+" to escapeIds")
	}
	return t.Name + ":" + stored, checkStoredID(stored, plain, "")
}

// checkStoredID returns an error for an ID that SpiceDB would refuse. The error quotes the plain
// ID, and ends with the advice if a character is at fault.
func checkStoredID(stored, plain, advice string) error {
	switch {
	case stored == "":
		return fmt.Errorf("%w: it is empty", ErrInvalidID)
	case len(stored) > maxIDLength:
		return fmt.Errorf("%w %s: longer than %d bytes in SpiceDB", ErrInvalidID, text.Quote(plain), maxIDLength)
	case !hasOnlyIDBytes(stored):
		return fmt.Errorf("%w %s: SpiceDB allows only ASCII letters, digits and /_|-=+%s",
			ErrInvalidID, text.Quote(plain), advice)
	}
	return nil
}

func (d zedDialect) parseID(written string) (string, *Type, error) {
	t, plain, err := d.policy.cutType(written)
	if err != nil {
		return written, nil, err
	}
	id, err := d.id(t, plain)
	if err != nil {
		return written, nil, err
	}
	return id, t, nil
}

func (d zedDialect) showID(id string) string {
	typeName, stored, _ := strings.Cut(id, ":")
	if !d.escaped[typeName] {
		return id
	}
	return typeName + ":" + names.Unescape(stored)
}

func (zedDialect) idPrefix(t *Type) string { return t.Name + ":" }

func (zedDialect) typePartOf(id string) string {
	typeName, _, _ := strings.Cut(id, ":")
	return typeName
}

// schemaText replaces the cursor's definition, which a schema that was read back from SpiceDB has.
func (d zedDialect) schemaText(string) string {
	isCursor := func(definition *zed.Definition) bool { return definition.Name == names.Cursor }
	definitions := slices.DeleteFunc(slices.Clone(d.schema.Definitions), isCursor)
	return zed.Join(definitions) + "\n" + names.Definitions("")
}

func (zedDialect) namespace(string) string { return "" }

func (zedDialect) fitsNamespace(namespace string) bool { return namespace == "" }

func (d zedDialect) unqualifiedDefinitions() []string {
	all := slices.Concat(d.schema.TypeNames(), d.schema.CaveatNames(), []string{names.Cursor})
	slices.Sort(all)
	return slices.Compact(all)
}

func (zedDialect) canFollow(previous dialect) bool {
	_, same := previous.(zedDialect)
	return same
}

func (zedDialect) allowsTuple(relation *Relation, t tuple.Tuple) bool {
	return slices.Contains(relation.subjects, t.SubjectType(""))
}

func (zedDialect) allowsUnderSomeCondition(relation *Relation, t tuple.Tuple) bool {
	wanted := t.SubjectType("")
	return slices.ContainsFunc(relation.subjects, func(allowed tuple.SubjectType) bool {
		return allowed == wanted || allowed.Form() == wanted
	})
}

func (d zedDialect) hasBans() bool { return d.schema.Subtracts }

func (d zedDialect) direction(typeName, relation string) zed.Direction {
	if !d.schema.Subtracts {
		return zed.Widens
	}
	member := d.schema.Member(typeName, relation)
	if member == nil {
		return zed.Widens
	}
	return member.Direction
}

// loopsOnItself looks for a set that holds itself, as team:a#member@team:a#member does, and for a
// permission that follows the tuple to the same permission, as view = parent->view does.
func (d zedDialect) loopsOnItself(t tuple.Tuple) bool {
	resourceType := d.policy.Type(t.Resource.Type)
	loops := t.SubjectRelation == t.Relation
	for _, permission := range resourceType.Permissions {
		d.expression(resourceType, permission.Name).Leaves(func(leaf *zed.Expression, _ bool) {
			if leaf.Relation == t.Relation && leaf.Target == permission.Name {
				loops = true
			}
		})
	}
	return loops
}

// canNest is true because a schema does not say which of its types are groups.
func (zedDialect) canNest(*Type) bool { return true }

func (zedDialect) nests(t tuple.Tuple) bool { return t.SubjectRelation == t.Relation }

func (zedDialect) canDelete(t *Type) bool { return t.Deletable }

func (zedDialect) deleteEndsReferences(t *Type) bool { return t.Deletable }

func (zedDialect) hasConvention() bool { return false }

func (zedDialect) conventionRelations([]tuple.Tuple) (map[string][]string, bool) { return nil, false }

func (zedDialect) eventsCanCarry(tuple.Tuple) bool { return true }

func (zedDialect) hasAction(t *Type, action string) bool { return t.hasMember(action) }

func (d zedDialect) expression(t *Type, permission string) *zed.Expression {
	return d.schema.Member(t.Name, permission).Expression
}

func (zedDialect) leadsToBindings(string) bool { return false }

func (d zedDialect) tuplesCanExpire() bool { return d.schema.Expires }

// acceptsForeignSubjects is false because escapeIds is the way to allow any text.
func (zedDialect) acceptsForeignSubjects() bool { return false }

func (zedDialect) standsForItsObject(subjectRelation string) bool { return subjectRelation == "" }

func (d zedDialect) likelyHolders(resource *Type, action string) []*Type {
	if !d.policy.HasAction(resource, action) {
		// Only attribute rules know the action.
		return d.policy.principals()
	}
	holders := d.schema.Holders(resource.Name, action)
	return d.policy.TypesWhere(func(t *Type) bool { return slices.Contains(holders, t.Name) })
}

func (d zedDialect) parseSubjectFilter(written string) SubjectFilter {
	typeName, relation, _ := strings.Cut(written, "#")
	return SubjectFilter{
		Type:        typeName,
		Relation:    relation,
		Allowed:     d.policy.Types(),
		Requirement: "the schema has",
	}
}

func (zedDialect) readContext(pairs map[string]string, values map[string]json.RawMessage) (Context, error) {
	parameters, err := caveatParameters(pairs, values)
	if err != nil {
		return Context{}, err
	}
	return Context{Specifiers: map[string][]string{}, Parameters: parameters}, nil
}

func (d zedDialect) evaluateCaveat(caveat tuple.Caveat, asked *structpb.Struct) (CaveatStatus, string) {
	definition := d.schema.Definition(caveat.Name)
	if definition == nil || definition.Caveat == nil {
		return CaveatUndecided, "caveat " + caveat.Name + ", which the policy does not have"
	}
	holds, missing, err := definition.Caveat.Evaluate(caveat.Parameters(), asked.AsMap())
	switch {
	case err != nil:
		return CaveatUndecided, err.Error()
	case len(missing) > 0:
		return CaveatUndecided, strings.Join(missing, ", ")
	case holds:
		return CaveatHolds, ""
	}
	return CaveatFails, ""
}

func (d zedDialect) showSubject(id, relation string) string {
	if relation == "" {
		return d.showID(id)
	}
	return d.showID(id) + "#" + relation
}

func (zedDialect) showWildcard(t *Type) (string, bool) { return t.Name + ":*", true }

func (zedDialect) describeAbsence(subject, relation string) string {
	return subject + " is not in " + relation
}

func (zedDialect) diagramHeading(*Type) []string { return nil }

func (zedDialect) diagramMark(target Target) string {
	if target.Wildcard {
		return " *"
	}
	return ""
}

func (zedDialect) noteDelete(t *Type) bool {
	isFirst := !t.Deletable
	t.Deletable = true
	return isFirst
}

func (d zedDialect) caveat(c *compiler, name word) *zed.Caveat {
	definition := d.schema.Definition(name.text)
	if definition == nil || definition.Caveat == nil {
		c.unknown("caveat", name, "", d.schema.CaveatNames())
		return nil
	}
	return definition.Caveat
}
