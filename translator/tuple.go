package translator

import (
	"time"

	core "github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/policy"
)

// Object is a resource or a subject, with a Type and an ID. Type has no namespace; a type
// from another namespace is its full name after a slash. Under a .zed schema the
// namespace is empty, and ID starts with the type and a colon, so it is unique.
type Object = tuple.Object

// Tuple is one SpiceDB relationship.
type Tuple struct {
	Resource        Object
	Relation        string
	Subject         Object
	SubjectRelation string
	Caveat          Caveat
}

// Update writes a tuple, replacing its caveat, or deletes it.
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
func (f Filter) Matches(t Tuple) bool { return tuple.Filter(f).Matches(t.Key().Internal()) }

// Key returns the tuple without its caveat. SpiceDB holds one tuple for each key.
func (t Tuple) Key() Tuple {
	t.Caveat = ""
	return t
}

// Text returns the tuple in SpiceDB's notation.
func (t Tuple) Text(namespace string) string { return t.Internal().Text(namespace) }

// SubjectType returns the subject as a relation in the schema lists it, without a caveat.
func (t Tuple) SubjectType(namespace string) string {
	return t.Internal().SubjectType(namespace).Form().String()
}

// Compare orders tuples by resource, relation and subject.
func (t Tuple) Compare(other Tuple) int { return t.Internal().Compare(other.Internal()) }

// HeldBy reports whether a policy's schema has room for the tuple.
func (t Tuple) HeldBy(p *policy.Policy) bool { return (*core.Policy)(p).AllowsTuple(t.Internal()) }

// Internal is for relsync's other public packages. It is no part of the API.
func (t Tuple) Internal() tuple.Tuple {
	return tuple.Tuple{
		Resource:        t.Resource,
		Relation:        t.Relation,
		Subject:         t.Subject,
		SubjectRelation: t.SubjectRelation,
		Condition:       t.Caveat.condition(),
	}
}

// FromInternal is for relsync's other public packages. It is no part of the API.
func FromInternal(t tuple.Tuple) Tuple {
	return Tuple{
		Resource:        t.Resource,
		Relation:        t.Relation,
		Subject:         t.Subject,
		SubjectRelation: t.SubjectRelation,
		Caveat:          Caveat(t.Condition.Encode()),
	}
}

// Caveat is a tuple's condition: empty for none, sorted key=value pairs for
// specifiers, or any other caveat in square brackets. An expiry follows, in its own.
type Caveat string

func (c Caveat) condition() tuple.Condition { return tuple.DecodeCondition(string(c)) }

// CaveatFor returns the caveat that narrows a grant to these specifiers.
func CaveatFor(specifiers map[string]string) Caveat { return Caveat(tuple.NewSpecifiers(specifiers)) }

// Expiry returns when the tuple ends, or the zero time.
func (c Caveat) Expiry() time.Time { return c.condition().Expiry }

// Expired reports whether the tuple has ended by a time.
func (c Caveat) Expired(now time.Time) bool { return c.condition().Expired(now) }

// Lasting returns the caveat without its expiry.
func (c Caveat) Lasting() Caveat { return Caveat(c.condition().Lasting().Encode()) }

// Specifiers returns the caveat's specifiers, or false if it is any other caveat.
func (c Caveat) Specifiers() (specifiers map[string]string, ours bool) {
	condition := c.condition()
	return condition.Specifiers.Map(), !condition.HasCaveat()
}
