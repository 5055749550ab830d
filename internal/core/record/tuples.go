package record

import (
	"cmp"
	"strings"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/tuple"
)

// Place is where a member stands in the state.
type Place struct {
	// ID and Type are those of the record.
	ID, Type    string
	Slot, Value string
}

// PlaceOf returns the place of a tuple that no role or binding derives.
func PlaceOf(t tuple.Tuple) Place {
	place := Place{
		ID:    t.Resource.ID,
		Type:  t.Resource.Type,
		Slot:  t.Relation,
		Value: SubjectValue(t.Subject, t.SubjectRelation),
	}
	// Only a .zed schema has IDs that start with their type, and it gives each form a slot.
	if startsWithType := names.Stored(t.Resource.ID) != t.Resource.ID; startsWithType {
		place.Slot += FormOf(place.Value)
	}
	return place
}

// Tuple returns the tuple that a place stands for, in a slot that HoldsTuples.
// The condition of a relation's member is not part of its place; TupleOf adds it.
func (p Place) Tuple() tuple.Tuple {
	if p.Slot == DerivedTuples {
		return DecodeTuple(p.Value, p.ID)
	}
	subject, subjectRelation := ParseSubject(p.Value)
	return tuple.Tuple{
		Resource:        tuple.Object{Type: p.Type, ID: p.ID},
		Relation:        RelationOf(p.Slot),
		Subject:         subject,
		SubjectRelation: subjectRelation,
	}
}

// TupleOf returns the tuple of the member at a place.
func TupleOf(place Place, m Member) tuple.Tuple {
	t := place.Tuple()
	if m.Condition != "" {
		t.Condition = tuple.DecodeCondition(m.Condition)
	}
	return t
}

// SubjectValue returns the value of the member for a subject: type:id or type:id#relation.
// It names the type, so that the tuple can still be deleted after the policy has changed.
func SubjectValue(subject tuple.Object, relation string) string {
	if relation == "" {
		return subject.Type + ":" + subject.ID
	}
	return subject.Type + ":" + subject.ID + "#" + relation
}

// ParseSubject is the inverse of SubjectValue.
func ParseSubject(value string) (subject tuple.Object, relation string) {
	object, relation, _ := strings.Cut(value, "#")
	typeName, id, _ := strings.Cut(object, ":")
	return tuple.Object{Type: typeName, ID: id}, relation
}

// SubjectID returns the ID in a SubjectValue. It returns any other value as it is.
func SubjectID(value string) string {
	object, _, _ := strings.Cut(value, "#")
	return object[strings.IndexByte(object, ':')+1:]
}

// FormOf returns what a SubjectValue has in common with all of its form: ~user, ~user~* or ~team~member.
func FormOf(value string) string {
	subject, relation := ParseSubject(value)
	switch {
	case subject.ID == names.Any:
		return FormSeparator + subject.Type + FormSeparator + names.Any
	case relation != "":
		return FormSeparator + subject.Type + FormSeparator + relation
	}
	return FormSeparator + subject.Type
}

// EncodeTuple returns a whole tuple as the record with an ID stores it, among its derived tuples
// or in its history. It leaves out that ID, which the record knows.
func EncodeTuple(t tuple.Tuple, recordID string) string {
	if t.Resource.ID == recordID {
		t.Resource.ID = ""
	}
	if t.Subject.ID == recordID {
		t.Subject.ID = ""
	}
	text := SubjectValue(t.Resource, t.Relation) + "@" + SubjectValue(t.Subject, t.SubjectRelation)
	if !t.Condition.IsZero() {
		text += " " + t.Condition.Encode()
	}
	return text
}

// DecodeTuple is the inverse of EncodeTuple.
func DecodeTuple(text, recordID string) tuple.Tuple {
	key, condition, _ := strings.Cut(text, " ")
	resource, subject, _ := strings.Cut(key, "@")
	t := tuple.Tuple{Condition: tuple.DecodeCondition(condition)}
	t.Resource, t.Relation = ParseSubject(resource)
	t.Subject, t.SubjectRelation = ParseSubject(subject)
	t.Resource.ID = cmp.Or(t.Resource.ID, recordID)
	t.Subject.ID = cmp.Or(t.Subject.ID, recordID)
	return t
}

// EachTupleMember passes on the members that stand for tuples in one value of the state, whatever
// their State. It needs no other key, so a scan of the state can call it on each.
func EachTupleMember(key string, data []byte, each func(Place, Member)) error {
	switch class, name := SplitKey(key); class {
	case TuplePages:
		var p page
		err := p.decode(data)
		id, slot := splitPageKey(name)
		for _, m := range p.members {
			each(Place{ID: id, Type: p.typeName, Slot: slot, Value: m.Value}, m)
		}
		return err
	case Records:
		r := Record{ID: key}
		err := r.decode(data)
		for _, s := range r.slots {
			if !HoldsTuples(s.Name) {
				continue
			}
			for _, m := range s.inline {
				each(s.PlaceOf(m.Value), m)
			}
		}
		return err
	}
	return nil
}
