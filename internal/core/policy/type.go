package policy

import (
	"slices"
	"strings"

	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/core/tuple"
)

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

	// fields has the relation that each event field sets, by the field's folded name.
	fields     map[string]*Relation
	fieldNames []string
	// deleteEndsReferences is the dialect's answer, kept for callers that have only the type.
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

	leftBy   map[string]bool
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

// Relation returns the named relation, or nil.
func (t *Type) Relation(name string) *Relation {
	i, found := t.searchRelations(name)
	if !found {
		return nil
	}
	return t.Relations[i]
}

// Permission returns the named permission, or nil.
func (t *Type) Permission(name string) *Permission {
	i, found := t.searchPermissions(name)
	if !found {
		return nil
	}
	return t.Permissions[i]
}

// searchRelations returns the index that the named relation has, or would have.
func (t *Type) searchRelations(name string) (index int, found bool) {
	return slices.BinarySearchFunc(t.Relations, name, func(r *Relation, name string) int {
		return strings.Compare(r.Name, name)
	})
}

// searchPermissions returns the index that the named permission has, or would have.
func (t *Type) searchPermissions(name string) (index int, found bool) {
	return slices.BinarySearchFunc(t.Permissions, name, func(p *Permission, name string) int {
		return strings.Compare(p.Name, name)
	})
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
		if candidate.Type != typeName || candidate.Wildcard {
			continue
		}
		if candidate.Relation != "" {
			return candidate, true
		}
		target = candidate
		ok = true
	}
	return target, ok
}

// Subjects returns all that the relation allows, with caveats and expiries. It is for relsync's own packages.
func (r *Relation) Subjects() []tuple.SubjectType { return r.subjects }

// LeftBy reports whether a deleted subject of the given type leaves this
// relation. Principals and groups leave memberships; parents keep their children.
func (r *Relation) LeftBy(typeName string) bool { return r.leftBy[typeName] }

// hasMember reports whether the type has a relation or a permission of that name.
func (t *Type) hasMember(name string) bool {
	return t.Relation(name) != nil || t.Permission(name) != nil
}

func (t *Type) relationNames() []string {
	list := make([]string, len(t.Relations))
	for i, relation := range t.Relations {
		list[i] = relation.Name
	}
	return list
}

func (r *Relation) hasWildcard() bool {
	return slices.ContainsFunc(r.Targets, func(t Target) bool { return t.Wildcard })
}
