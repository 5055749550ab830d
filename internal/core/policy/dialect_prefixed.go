package policy

import (
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"

	"google.golang.org/protobuf/types/known/structpb"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/core/zed"
)

// prefixedDialect is the dialect of a policy with resourceTypes. An ID starts with the prefix of
// its type, as loadbal-web1 does. relsync generates the schema, under a namespace, and can read
// events by convention.
type prefixedDialect struct{ policy *Policy }

func (d prefixedDialect) resolve(id string) (*Type, error) {
	prefix, rest, _ := strings.Cut(id, "-")
	switch {
	case len(id) > maxIDLength:
		return nil, fmt.Errorf("%w %s: longer than %d bytes", ErrInvalidID, text.Quote(id), maxIDLength)
	case prefix == "" || rest == "":
		return nil, fmt.Errorf("%w %s: an ID is a prefix, a hyphen and a name", ErrInvalidID, text.Quote(id))
	case !hasOnlyIDBytes(id):
		return nil, fmt.Errorf("%w %s: only ASCII letters, digits and /_|-=+ are allowed", ErrInvalidID, text.Quote(id))
	}
	t := d.policy.byPrefix[prefix]
	if t == nil {
		hint := text.Hint(prefix, slices.Collect(maps.Keys(d.policy.byPrefix)))
		return nil, fmt.Errorf("%w %s in %s: no type of the policy has it%s",
			ErrUnknownPrefix, text.Quote(prefix), text.Quote(id), hint)
	}
	return t, nil
}

func (d prefixedDialect) id(t *Type, plain string) (string, error) {
	actual, err := d.resolve(plain)
	if err != nil {
		return plain, err
	}
	if actual != t {
		return plain, fmt.Errorf("%w %s: it is a %s, not a %s", ErrInvalidID, text.Quote(plain), actual.Name, t.Name)
	}
	return plain, nil
}

// parseID also takes an ID with its type before it, as in loadbalancer:loadbal-web1.
func (d prefixedDialect) parseID(written string) (string, *Type, error) {
	t, plain, err := d.policy.cutType(written)
	if err != nil {
		t, err = d.resolve(written)
		return written, t, err
	}
	id, err := d.id(t, plain)
	if err != nil {
		return written, nil, err
	}
	return id, t, nil
}

func (prefixedDialect) showID(id string) string { return id }

func (prefixedDialect) idPrefix(t *Type) string { return t.Prefix + "-" }

func (prefixedDialect) typePartOf(id string) string {
	prefix, _, _ := strings.Cut(id, "-")
	return prefix
}

func (d prefixedDialect) schemaText(namespace string) string {
	return generateSchema(d.policy, namespace)
}

func (prefixedDialect) namespace(configured string) string { return configured }

func (prefixedDialect) fitsNamespace(namespace string) bool { return namespace != "" }

func (prefixedDialect) unqualifiedDefinitions() []string { return nil }

func (prefixedDialect) canFollow(previous dialect) bool {
	_, same := previous.(prefixedDialect)
	return same
}

// allowsTuple overlooks a condition that relsync does not write, because another writer may have widened
// the generated schema for conditions of its own.
func (prefixedDialect) allowsTuple(relation *Relation, t tuple.Tuple) bool {
	subjectType := t.SubjectType("")
	if t.Condition.HasCaveat() || t.Relation != names.Grant {
		subjectType = subjectType.Form()
	}
	return slices.Contains(relation.subjects, subjectType)
}

// allowsUnderSomeCondition needs no search, because a generated relation never requires a condition.
func (d prefixedDialect) allowsUnderSomeCondition(relation *Relation, t tuple.Tuple) bool {
	return d.allowsTuple(relation, t)
}

// hasBans is false because resourceTypes have no way to subtract.
func (prefixedDialect) hasBans() bool { return false }

func (prefixedDialect) direction(_, _ string) zed.Direction { return zed.Widens }

func (d prefixedDialect) loopsOnItself(t tuple.Tuple) bool {
	return d.policy.Type(t.Resource.Type).Relation(t.Relation).Traversed
}

func (prefixedDialect) canNest(t *Type) bool { return t.Members != "" }

// nests is true because a group's members may be a permission that gathers several relations.
func (prefixedDialect) nests(tuple.Tuple) bool { return true }

// canDelete is true because the convention has a delete for every type.
func (prefixedDialect) canDelete(*Type) bool { return true }

func (prefixedDialect) deleteEndsReferences(t *Type) bool {
	return t.Kind != Resource || t.Principal || t.Members != ""
}

func (prefixedDialect) hasConvention() bool { return true }

func (prefixedDialect) conventionRelations(tuples []tuple.Tuple) (map[string][]string, bool) {
	relations := map[string][]string{}
	for _, t := range tuples {
		relations[t.Relation] = append(relations[t.Relation], t.Subject.ID)
	}
	return relations, true
}

// eventsCanCarry allows only the specifiers and the expiry of a binding's grant.
func (prefixedDialect) eventsCanCarry(t tuple.Tuple) bool {
	if t.Condition.HasCaveat() {
		return false
	}
	return t.Condition.IsZero() || t.Relation == names.Grant
}

func (prefixedDialect) hasAction(t *Type, action string) bool { return t.Permission(action) != nil }

func (prefixedDialect) expression(t *Type, permission string) *zed.Expression {
	all := &zed.Expression{Operator: zed.Intersection}
	for _, terms := range t.Permission(permission).AllOf {
		some := &zed.Expression{Operator: zed.Union}
		for _, term := range terms {
			leaf := &zed.Expression{Operator: zed.Reference, Relation: term.Relation, Target: term.Action}
			if term.Action != "" {
				leaf.Operator = zed.Arrow
			}
			some.Operands = append(some.Operands, leaf)
		}
		all.Operands = append(all.Operands, some)
	}
	return all
}

func (prefixedDialect) leadsToBindings(relation string) bool { return relation == names.Grant }

func (d prefixedDialect) tuplesCanExpire() bool { return d.policy.expiringBindings }

func (prefixedDialect) acceptsForeignSubjects() bool { return true }

func (prefixedDialect) standsForItsObject(string) bool { return true }

// likelyHolders leaves out groups, which are listed only when their type is asked for.
func (d prefixedDialect) likelyHolders(*Type, string) []*Type { return d.policy.principals() }

func (d prefixedDialect) parseSubjectFilter(written string) SubjectFilter {
	return SubjectFilter{
		Type:        written,
		Allowed:     d.policy.TypesWhere(func(t *Type) bool { return t.Principal || t.Members != "" }),
		Requirement: "can be a subject",
	}
}

// readContext takes the pairs for specifiers. The JSON values are only for attribute rules.
func (d prefixedDialect) readContext(pairs map[string]string, _ map[string]json.RawMessage) (Context, error) {
	paths := map[string][]string{}
	for key, value := range pairs {
		path, err := d.policy.SpecifierPath(key, value)
		if err != nil {
			return Context{}, err
		}
		paths[key] = path
	}
	if size := names.ContextSize(paths); size > names.MaxContext {
		return Context{}, fmt.Errorf(
			"the specifiers, with their ancestors, take %d bytes, and SpiceDB's limit is %d; name fewer",
			size, names.MaxContext)
	}
	return Context{Specifiers: paths}, nil
}

func (prefixedDialect) evaluateCaveat(tuple.Caveat, *structpb.Struct) (CaveatStatus, string) {
	return CaveatUnknown, ""
}

// showSubject leaves out the relation, because a group always stands for its members.
func (prefixedDialect) showSubject(id, _ string) string { return id }

func (prefixedDialect) showWildcard(*Type) (string, bool) { return "", false }

func (prefixedDialect) describeAbsence(subject, relation string) string {
	return subject + " is not a " + relation
}

// diagramHeading adds an underscore because a prefix may start with a digit, and a row's name may not.
func (prefixedDialect) diagramHeading(t *Type) []string { return []string{"prefix _" + t.Prefix} }

func (prefixedDialect) diagramMark(Target) string { return "" }

// noteDelete has nothing to note, because every type can be deleted already.
func (prefixedDialect) noteDelete(*Type) bool { return false }

func (prefixedDialect) caveat(c *compiler, name word) *zed.Caveat {
	c.errorf(name.at, "a caveat needs a .zed schema")
	return nil
}
