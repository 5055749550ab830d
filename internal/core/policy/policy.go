// Package policy loads, validates and compiles a policy: the one description
// from which relsync takes both the SpiceDB schema and the mapping from events
// to tuples. The language is described in docs/policy.md.
//
// A Policy and everything that it returns are read-only and safe to share.
package policy

import (
	"maps"
	"slices"
	"strings"

	"github.com/relsync/relsync/internal/core/tuple"

	"github.com/relsync/relsync/internal/core/mapping"
	"github.com/relsync/relsync/internal/core/policytest"
	"github.com/relsync/relsync/internal/core/source"
	"github.com/relsync/relsync/internal/core/text"
)

// Policy is a valid, compiled policy.
type Policy struct {
	types            map[string]*Type
	byPrefix         map[string]*Type
	byKind           map[Kind]*Type
	ignored          map[string]bool
	specifiers       map[string]map[string]string // key, then value, to the value's parent
	sources          source.Files
	dialect          dialect
	mappings         *mapping.Mappings
	tests            []policytest.Test
	expiringBindings bool
	warnings         Problems
}

// Kind says which part a type plays in role-based access.
type Kind int

// The kinds of type.
const (
	Resource Kind = iota
	RoleV1
	RoleV2
	Binding
)

// Type is a resource type, with unions expanded and generated parts added.
type Type struct {
	Name string
	// Prefix is empty for a type of a .zed schema.
	Prefix string
	Kind   Kind
	// Relations and Permissions are sorted by name.
	Relations   []*Relation
	Permissions []*Permission
	// Attributes names the event fields that are kept as attributes.
	Attributes []string
	// ReplaceOnUpdate says that an update clears what it does not name.
	ReplaceOnUpdate bool
	// Principal marks a type that acts, such as a user.
	Principal bool
	// Members, on a group type, is the relation or permission that lists its members.
	Members string
	// Deletable marks a type of a .zed schema that some mapping deletes.
	Deletable bool

	fields               map[string]*Relation
	fieldNames           []string
	deleteEndsReferences bool
}

// Relation links a resource to subjects.
type Relation struct {
	Name    string
	Targets []Target
	// Managed relations follow from roles and bindings. No event sets them directly.
	Managed bool
	// Parent marks a relation that points up the resource tree.
	Parent bool
	// Traversed marks a relation that checks follow, so that a loop in it is a cycle.
	Traversed bool

	leaves   map[string]bool
	subjects []tuple.SubjectType
}

// Target is a kind of subject that a relation allows.
type Target struct {
	Type string
	// Relation, if set, makes the subject a set, as in group#member.
	Relation string
	Wildcard bool
}

// Permission allows an action when each set in AllOf has a term that holds.
// One of a .zed schema, which can say more than that, has only its name.
type Permission struct {
	Name  string
	AllOf [][]Term
}

// Term holds for a relation's subjects or, if Action is set, for whoever may
// do that action on one of them.
type Term struct {
	Relation string
	Action   string
}

// File is a JSON file of attribute rules that was found beside the policy.
type File struct {
	Path string
	// Project is the subfolder that holds the file, or empty.
	Project string
}

// Types returns every type, sorted by name.
func (p *Policy) Types() []*Type {
	return slices.SortedFunc(maps.Values(p.types), func(a, b *Type) int { return strings.Compare(a.Name, b.Name) })
}

// Type returns the named type, or nil.
func (p *Policy) Type(name string) *Type { return p.types[name] }

// TypeOfKind returns the role or binding type, or nil if the policy has none.
func (p *Policy) TypeOfKind(kind Kind) *Type { return p.byKind[kind] }

// Warnings returns what is legal in the policy but probably not meant.
func (p *Policy) Warnings() Problems { return p.warnings }

// RuleFiles returns the files of attribute rules, sorted by path.
func (p *Policy) RuleFiles() []File { return ruleFiles(p.sources) }

// Sources returns the files that the policy was compiled from.
func (p *Policy) Sources() source.Files { return p.sources }

// Relation returns the named relation, or nil.
func (t *Type) Relation(name string) *Relation {
	i, found := slices.BinarySearchFunc(t.Relations, name, func(r *Relation, name string) int { return strings.Compare(r.Name, name) })
	if !found {
		return nil
	}
	return t.Relations[i]
}

// Permission returns the named permission, or nil.
func (t *Type) Permission(name string) *Permission {
	i, found := slices.BinarySearchFunc(t.Permissions, name, func(p *Permission, name string) int { return strings.Compare(p.Name, name) })
	if !found {
		return nil
	}
	return t.Permissions[i]
}

// Actions returns the names of the type's permissions, sorted.
func (t *Type) Actions() []string {
	actions := make([]string, len(t.Permissions))
	for i, permission := range t.Permissions {
		actions[i] = permission.Name
	}
	return actions
}

// RelationFor returns the relation that an event field sets, or nil.
func (t *Type) RelationFor(field string) *Relation { return t.fields[text.Fold(field)] }

// Fields returns the usual spelling of each event field that sets a relation, sorted.
func (t *Type) Fields() []string { return slices.Sorted(slices.Values(t.fieldNames)) }

// Target returns how an ID of the given type is written in this relation.
// Where both group and group#member are allowed, the members are meant.
func (r *Relation) Target(typeName string) (target Target, ok bool) {
	for _, candidate := range r.Targets {
		if candidate.Type == typeName && !candidate.Wildcard && target.Relation == "" {
			target, ok = candidate, true
		}
	}
	return target, ok
}

// LeftBy reports whether a deleted subject of the given type leaves this
// relation. Principals and groups leave memberships; parents keep their children.
func (r *Relation) LeftBy(typeName string) bool { return r.leaves[typeName] }

// TypesWhere returns the types that pass a test, sorted by name.
func (p *Policy) TypesWhere(keep func(*Type) bool) []*Type {
	return slices.DeleteFunc(p.Types(), func(t *Type) bool { return !keep(t) })
}

func (p *Policy) principals() []*Type {
	return p.TypesWhere(func(t *Type) bool { return t.Principal })
}

// Relation returns a relation of a type, or nil if the policy lacks either.
func (p *Policy) Relation(typeName, relation string) *Relation {
	t := p.Type(typeName)
	if t == nil {
		return nil
	}
	return t.Relation(relation)
}

// hasMember reports whether the type has a relation or a permission of that name.
func (t *Type) hasMember(name string) bool {
	return t.Relation(name) != nil || t.Permission(name) != nil
}

// Tests returns the policy's tests.
func (p *Policy) Tests() []policytest.Test { return p.tests }

// ExpiringBindings reports whether a binding may have an expiry.
func (p *Policy) ExpiringBindings() bool { return p.expiringBindings }
