package translator

import (
	"cmp"
	"encoding/json"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/core/zed"
)

// Object is a resource or a subject. Type has no namespace; a type from
// another namespace is its full name after a slash. Under a .zed schema the
// namespace is empty, and ID starts with the type and a colon, so it is unique.
type Object struct {
	Type, ID string
}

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
func (f Filter) Matches(t Tuple) bool {
	is := func(want, have string) bool { return want == "" || want == have }
	return is(f.Resource.ID, t.Resource.ID) && is(f.Subject.ID, t.Subject.ID) && is(f.Relation, t.Relation) &&
		is(f.Resource.Type, t.Resource.Type) && is(f.Subject.Type, t.Subject.Type)
}

// Key returns the tuple without its caveat. SpiceDB holds one tuple for each key.
func (t Tuple) Key() Tuple {
	t.Caveat = ""
	return t
}

// Text returns the tuple in SpiceDB's notation.
func (t Tuple) Text(namespace string) string {
	out := t.Resource.FullType(namespace) + ":" + names.Stored(t.Resource.ID) + "#" + t.Relation + "@" + t.Subject.FullType(namespace) + ":" + names.Stored(t.Subject.ID)
	if t.SubjectRelation != "" {
		out += "#" + t.SubjectRelation
	}
	if specifiers, _ := t.Caveat.Specifiers(); len(specifiers) > 0 {
		bound, _ := json.Marshal(specifiers)
		return out + "[" + names.Qualified(namespace, names.Caveat) + `:{"bound":` + string(bound) + "}]" + zed.ExpiryText(t.Caveat.Expiry())
	}
	return out + string(t.Caveat)
}

// Form returns all of the subject but its ID, with the tuple's traits. It is for relsync's own packages.
func (t Tuple) Form(namespace string) zed.SubjectType {
	condition, expiry := zed.CutExpiry(string(t.Caveat))
	form := zed.SubjectType{Type: t.Subject.FullType(namespace), Relation: t.SubjectRelation, Wildcard: t.Subject.ID == names.Any, Expires: !expiry.IsZero()}
	if name, bracketed := strings.CutPrefix(condition, "["); bracketed {
		form.Caveat = name[:strings.IndexAny(name, ":]")]
	} else if condition != "" {
		form.Caveat = names.Qualified(namespace, names.Caveat)
	}
	return form
}

// SubjectType returns the subject as a relation in the schema lists it, without a caveat.
func (t Tuple) SubjectType(namespace string) string { return t.Key().Form(namespace).String() }

// FullType returns the type as SpiceDB names it.
func (o Object) FullType(namespace string) string {
	if foreign, ok := strings.CutPrefix(o.Type, "/"); ok {
		return foreign
	}
	return names.Qualified(namespace, o.Type)
}

// Compare orders tuples by resource, relation and subject.
func (t Tuple) Compare(other Tuple) int {
	return cmp.Or(
		cmp.Compare(t.Resource.Type, other.Resource.Type), cmp.Compare(t.Resource.ID, other.Resource.ID),
		cmp.Compare(t.Relation, other.Relation),
		cmp.Compare(t.Subject.Type, other.Subject.Type), cmp.Compare(t.Subject.ID, other.Subject.ID),
		cmp.Compare(t.SubjectRelation, other.SubjectRelation), cmp.Compare(t.Caveat, other.Caveat))
}

// Caveat is a tuple's condition: empty for none, sorted key=value pairs for
// specifiers, or any other caveat in square brackets. An expiry follows, in its own.
type Caveat string

// CaveatFor returns the caveat that narrows a grant to these specifiers.
func CaveatFor(specifiers map[string]string) Caveat {
	var pairs []string
	for _, key := range slices.Sorted(maps.Keys(specifiers)) {
		if specifiers[key] != names.Any {
			pairs = append(pairs, key+"="+specifiers[key])
		}
	}
	return Caveat(strings.Join(pairs, ","))
}

// Expiry returns when the tuple ends, or the zero time.
func (c Caveat) Expiry() time.Time {
	_, expiry := zed.CutExpiry(string(c))
	return expiry
}

// Expired reports whether the tuple has ended by a time.
func (c Caveat) Expired(now time.Time) bool {
	expiry := c.Expiry()
	return !expiry.IsZero() && !expiry.After(now)
}

// Lasting returns the caveat without its expiry.
func (c Caveat) Lasting() Caveat {
	condition, _ := zed.CutExpiry(string(c))
	return Caveat(condition)
}

// within reports whether a tuple under c holds only when one under other does.
func (c Caveat) within(other Caveat) bool {
	return (other.Lasting() == "" || other.Lasting() == c.Lasting()) && (other.Expiry().IsZero() || c.Expired(other.Expiry()))
}

// Specifiers returns the caveat's specifiers, or false if it is any other caveat.
func (c Caveat) Specifiers() (specifiers map[string]string, ours bool) {
	if c = c.Lasting(); c == "" || c[0] == '[' {
		return nil, c == ""
	}
	specifiers = map[string]string{}
	for pair := range strings.SplitSeq(string(c), ",") {
		key, value, _ := strings.Cut(pair, "=")
		specifiers[key] = value
	}
	return specifiers, true
}

// subjectValue is how a record holds a subject. It names the type, so that the
// tuple can still be deleted after the policy has changed.
func subjectValue(subject Object, relation string) string {
	if relation == "" {
		return subject.Type + ":" + subject.ID
	}
	return subject.Type + ":" + subject.ID + "#" + relation
}

func parseSubject(value string) (subject Object, relation string) {
	value, relation, _ = strings.Cut(value, "#")
	subject.Type, subject.ID, _ = strings.Cut(value, ":")
	return subject, relation
}

// Relative returns a tuple as a record holds it among its grants and in its trail: without the record's own ID.
func Relative(t Tuple, r *record.Record) string {
	for _, end := range []*Object{&t.Resource, &t.Subject} {
		if end.ID == r.ID {
			end.ID = ""
		}
	}
	text := subjectValue(t.Resource, t.Relation) + "@" + subjectValue(t.Subject, t.SubjectRelation)
	if t.Caveat != "" {
		text += " " + string(t.Caveat)
	}
	return text
}

// TupleAt returns the tuple that a member of a relation, or of the grants, stands for.
func TupleAt(place record.Place) (t Tuple) {
	if place.Slot != record.DerivedTuples {
		t.Resource, t.Relation = Object{place.Type, place.ID}, record.RelationOf(place.Slot)
		t.Subject, t.SubjectRelation = parseSubject(place.Value)
		return t
	}
	text, caveat, _ := strings.Cut(place.Value, " ")
	resource, subject, _ := strings.Cut(text, "@")
	t.Resource, t.Relation = parseSubject(resource)
	t.Subject, t.SubjectRelation = parseSubject(subject)
	t.Resource.ID, t.Subject.ID, t.Caveat = cmp.Or(t.Resource.ID, place.ID), cmp.Or(t.Subject.ID, place.ID), Caveat(caveat)
	return t
}

// TupleOf is TupleAt with the member's caveat.
func TupleOf(place record.Place, m record.Member) Tuple {
	t := TupleAt(place)
	t.Caveat += Caveat(m.Condition)
	return t
}

// PlaceOf is the inverse of TupleAt, for a tuple that no role or binding manages.
func PlaceOf(t Tuple) record.Place {
	place := record.Place{ID: t.Resource.ID, Type: t.Resource.Type, Slot: t.Relation, Value: subjectValue(t.Subject, t.SubjectRelation)}
	if names.Stored(t.Resource.ID) != t.Resource.ID {
		place.Slot += FormOf(place.Value)
	}
	return place
}

// FormOf returns what a member of a relation has in common with all the subjects of its form.
func FormOf(value string) string {
	subject, relation := parseSubject(value)
	if subject.ID == names.Any {
		relation = names.Any
	}
	return strings.TrimSuffix(record.FormSeparator+subject.Type+record.FormSeparator+relation, record.FormSeparator)
}

// HeldBy reports whether a policy's schema has room for the tuple.
func (t Tuple) HeldBy(p *policy.Policy) bool {
	kind := p.Type(t.Resource.Type)
	if kind == nil || kind.Relation(t.Relation) == nil {
		return false
	}
	form := t.Form("")
	// Another writer may have widened a generated schema for its own caveats.
	if _, ours := t.Caveat.Specifiers(); p.Zed() == nil && (!ours || t.Relation != names.Grant) {
		form = form.Form()
	}
	return slices.Contains(kind.Relation(t.Relation).Subjects(), form)
}
