package translator

import (
	"encoding/json"
	"slices"
	"strings"
	"time"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/record"
)

// Record is one part of the state in its stored form: what the log has said about
// a resource, under its ID, or a page of that, under a key that starts with #.
// An empty one means that there is none.
type Record []byte

// Details is what a record holds beside tuples.
type Details struct {
	// Exists is false both for a resource that was deleted and for one that has no record.
	Exists, Deleted bool
	Attributes      map[string]json.RawMessage
	// V1Roles lists the v1 roles that live on this resource.
	V1Roles []string
	// Large names the relations that have too many subjects for a record.
	Large []string

	// The rest describes a role or a binding. Home is empty for anything else.
	Home                 Object
	Name, Manager        string
	Actions              []string
	Role                 string
	Specifiers           map[string]string
	CreatedBy, UpdatedBy string
	CreatedAt, UpdatedAt time.Time
	// ExpiresAt is when a binding ends, or zero.
	ExpiresAt time.Time
}

// Details decodes a resource's record.
func (stored Record) Details() (Details, error) {
	r, err := record.Parse("", stored)
	if err != nil {
		return Details{}, err
	}
	g := grantsOf(r)
	role, _ := parseSubject(r.Single(names.Role))
	d := Details{
		Exists: r.Known && !r.Deleted, Deleted: r.Deleted, Attributes: attributesOf(r), V1Roles: r.V1Roles,
		Home: g.home, Name: r.Single(record.Name), Manager: r.Single(record.Manager), Actions: g.actions, Role: role.ID,
		CreatedBy: r.Created.Actor, CreatedAt: time.UnixMicro(r.Created.Time).UTC(),
		UpdatedBy: r.Updated.Actor, UpdatedAt: time.UnixMicro(r.Updated.Time).UTC(),
	}
	d.Specifiers, _ = g.caveat.Specifiers()
	d.ExpiresAt = g.caveat.Expiry()
	for _, s := range r.Slots() {
		if record.IsRelation(s.Name) && (s.Paged() || s.MembersLost) {
			d.Large = append(d.Large, s.Name)
		}
	}
	return d, nil
}

// Partial returns the record of a resource that is known to have tuples which
// the log did not write, so that the next replace looks for them.
func (stored Record) Partial() (Record, error) {
	edit := alone(map[string]Record{"id": stored})
	r := edit.Get("id")
	r.Known, r.Complete = true, false
	changes, err := Changes(edit)
	if changed, found := changes["id"]; found {
		stored = changed
	}
	return stored, err
}

// alone returns an edit of some records, without their pages.
func alone(records map[string]Record) *record.Edit {
	return record.NewEdit(func(keys ...string) ([][]byte, error) {
		values := make([][]byte, len(keys))
		for i, key := range keys {
			values[i] = records[key]
		}
		return values, nil
	})
}

// Tuples returns the tuples that a record or a page holds, of those that the policy can.
func (t *Translator) Tuples(id string, stored Record) (tuples []Tuple, err error) {
	kind, unknown := t.policy.Resolve(id)
	old := record.IsFormat1(stored) && unknown == nil
	err = record.EachTupleMember(id, stored, func(place record.Place, m record.Member) {
		if old {
			place.Type = kind.Name
		}
		if tuple := TupleOf(place, m); m.State == record.Present && tuple.HeldBy(t.policy) {
			tuples = append(tuples, tuple)
		}
	})
	if old && err == nil {
		tuples = append(tuples, grantsOf(alone(map[string]Record{id: stored}).Get(id)).tuples(t.policy, kind, Object{kind.Name, id})...)
	}
	return tuples, err
}

// Decides reports whether the log rules on a tuple, given the records of its two
// ends: it set the relation, or deleted the resource or the member.
func (t *Translator) Decides(tuple Tuple, resource, subject Record) (bool, error) {
	edit := alone(map[string]Record{tuple.Subject.ID: subject, tuple.Resource.ID: resource})
	return t.Rules(edit, tuple), edit.Err()
}

// Rules is Decides on the whole state, for relsync's own packages.
func (t *Translator) Rules(state *record.Edit, tuple Tuple) bool {
	on, of := state.Peek(tuple.Resource.ID), state.Peek(tuple.Subject.ID)
	s := on.Slot(PlaceOf(tuple).Slot)
	if on.Deleted || s.WasReplaced || of.Deleted && isMembership(t.policy, tuple) || s.Get(subjectValue(tuple.Subject, tuple.SubjectRelation)).State != record.Unknown {
		return true
	}
	for _, r := range []*record.Record{on, of} {
		if r.Slot(record.DerivedTuples).Get(Relative(tuple, r)).State != record.Unknown {
			return true
		}
	}
	if kind := t.policy.Type(tuple.Resource.Type); kind != nil && decides(on, kind, tuple.Resource, tuple) {
		return true
	}
	kind := t.policy.Type(tuple.Subject.Type)
	return kind != nil && (decides(of, kind, tuple.Subject, tuple) || of.Deleted && isManaged(kind, tuple.Subject, tuple))
}

// Stands reports whether the state holds a tuple, for relsync's own packages.
func Stands(state *record.Edit, t Tuple) bool {
	on := state.Peek(t.Resource.ID)
	if on.Type == t.Resource.Type && on.Slot(PlaceOf(t).Slot).Get(subjectValue(t.Subject, t.SubjectRelation)).State == record.Present {
		return true
	}
	granted := func(r *record.Record) bool {
		return r.Slot(record.DerivedTuples).Get(Relative(t, r)).State == record.Present
	}
	managed := t.Relation == names.Grant || t.Relation == names.MemberRole || strings.HasSuffix(t.Relation, names.ActionSuffix)
	return granted(on) || managed && t.Subject.ID != names.Any && granted(state.Peek(t.Subject.ID))
}

// Wrote reports whether these records of a tuple's two ends show that relsync
// wrote it, under whichever policy was in force.
func Wrote(tuple Tuple, resource, subject Record) (bool, error) {
	edit := alone(map[string]Record{tuple.Subject.ID: subject, tuple.Resource.ID: resource})
	on, of := edit.Peek(tuple.Resource.ID), edit.Peek(tuple.Subject.ID)
	s := on.Slot(tuple.Relation)
	action, granting := strings.CutSuffix(tuple.Relation, names.ActionSuffix)
	switch {
	case s.MembersLost || s.Paged():
		return s.WasReplaced || on.Complete, edit.Err()
	case granting && tuple.Subject.ID == names.Any:
		return slices.Contains(grantsOf(on).actions, action), edit.Err()
	case granting:
		return homeOf(of) == tuple.Resource && slices.Contains(grantsOf(of).actions, action), edit.Err()
	case tuple.Relation == names.Grant, tuple.Relation == names.MemberRole:
		return homeOf(of) == tuple.Resource, edit.Err()
	}
	return s.Get(subjectValue(tuple.Subject, tuple.SubjectRelation)).State == record.Present ||
		tuple.Relation == names.Owner && homeOf(on) == tuple.Subject, edit.Err()
}

// Linked reports whether a member must be listed on its subject's record, for relsync's own packages.
func (t *Translator) Linked(place record.Place) bool {
	return isLinked(t.policy, place.Slot, place.Value)
}

// Links lists the types whose members are, for relsync's own packages.
func (t *Translator) Links() (types []string) {
	for _, kind := range t.policy.Types() {
		if isNamed(kind) {
			types = append(types, kind.Name)
		}
	}
	return types
}
