// Package tuple holds SpiceDB's relationships as plain values that can be compared.
package tuple

import (
	"cmp"
	"hash/maphash"

	"github.com/relsync/relsync/internal/core/names"
)

// Object is a resource or a subject. Type has no namespace; a type from
// another namespace is its full name after a slash. Under a .zed schema the
// namespace is empty, and ID starts with the type and a colon, so it is unique.
type Object struct {
	Type, ID string
}

// FullType returns the type as SpiceDB names it.
func (o Object) FullType(namespace string) string {
	return names.Qualified(namespace, o.Type)
}

// Tuple is one SpiceDB relationship.
type Tuple struct {
	Resource        Object
	Relation        string
	Subject         Object
	SubjectRelation string
	Condition       Condition
}

// Key returns the tuple without its condition. SpiceDB holds one tuple for each key.
func (t Tuple) Key() Tuple {
	t.Condition = Condition{}
	return t
}

// Hash returns a hash of the tuple's Key.
func (t Tuple) Hash(seed maphash.Seed) uint64 {
	return maphash.Comparable(seed, [...]string{
		t.Resource.Type, t.Resource.ID, t.Relation, t.Subject.Type, t.Subject.ID, t.SubjectRelation,
	})
}

// Text returns the tuple in SpiceDB's notation.
func (t Tuple) Text(namespace string) string {
	resource := t.Resource.FullType(namespace) + ":" + names.Stored(t.Resource.ID)
	subject := t.Subject.FullType(namespace) + ":" + names.Stored(t.Subject.ID)
	if t.SubjectRelation != "" {
		subject += "#" + t.SubjectRelation
	}
	return resource + "#" + t.Relation + "@" + subject + t.Condition.notation(namespace)
}

// SubjectType returns what a relation must allow for SpiceDB to take the tuple.
func (t Tuple) SubjectType(namespace string) SubjectType {
	return SubjectType{
		Type:     t.Subject.FullType(namespace),
		Relation: t.SubjectRelation,
		Wildcard: t.Subject.ID == names.Any,
		Caveat:   t.Condition.caveatName(namespace),
		Expires:  !t.Condition.Expiry.IsZero(),
	}
}

// Compare orders tuples by resource, relation and subject.
func (t Tuple) Compare(other Tuple) int {
	byKey := cmp.Or(
		cmp.Compare(t.Resource.Type, other.Resource.Type),
		cmp.Compare(t.Resource.ID, other.Resource.ID),
		cmp.Compare(t.Relation, other.Relation),
		cmp.Compare(t.Subject.Type, other.Subject.Type),
		cmp.Compare(t.Subject.ID, other.Subject.ID),
		cmp.Compare(t.SubjectRelation, other.SubjectRelation),
	)
	if byKey != 0 {
		return byKey
	}
	return cmp.Compare(t.Condition.Encode(), other.Condition.Encode())
}

// Update writes a tuple, replacing its condition, or deletes it.
type Update struct {
	Tuple
	Delete bool
}

// Filter selects tuples. An empty part matches everything.
type Filter struct {
	Resource Object
	Relation string
	Subject  Object
}

// Matches reports whether the filter selects a tuple.
func (f Filter) Matches(t Tuple) bool {
	fits := func(wanted, actual string) bool { return wanted == "" || wanted == actual }
	return fits(f.Resource.ID, t.Resource.ID) &&
		fits(f.Resource.Type, t.Resource.Type) &&
		fits(f.Relation, t.Relation) &&
		fits(f.Subject.ID, t.Subject.ID) &&
		fits(f.Subject.Type, t.Subject.Type)
}
