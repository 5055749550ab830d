package translator

import (
	"encoding/json"
	"slices"
	"strings"
	"time"

	"github.com/relsync/relsync/internal/core/engine"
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

	// The rest describes a role or a binding. Home is the resource that it lives on, and is empty for anything else.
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
	d, err := engine.DetailsOf(stored)
	return Details{
		Exists:     d.Exists,
		Deleted:    d.Deleted,
		Attributes: d.Attributes,
		V1Roles:    d.V1Roles,
		Large:      d.Large,
		Home:       d.AttachedTo,
		Name:       d.Name,
		Manager:    d.Manager,
		Actions:    d.Actions,
		Role:       d.Role,
		Specifiers: d.Specifiers,
		CreatedBy:  d.CreatedBy,
		UpdatedBy:  d.UpdatedBy,
		CreatedAt:  d.CreatedAt,
		UpdatedAt:  d.UpdatedAt,
		ExpiresAt:  d.ExpiresAt,
	}, err
}

// Partial returns the record of a resource that is known to have tuples which
// the log did not write, so that the next replace looks for them.
func (stored Record) Partial() (Record, error) {
	const anyID = "id"
	edit := record.NewEdit(record.SourceOf(map[string][]byte{anyID: stored}))
	edit.Get(anyID).MarkIncomplete()
	changes, err := edit.Changes()
	if changed, found := changes[anyID]; found {
		return changed, err
	}
	return stored, err
}

// Tuples returns the tuples that a record or a page holds, of those that the policy can.
func (t *Translator) Tuples(id string, stored Record) ([]Tuple, error) {
	tuples, err := engine.TuplesOf(t.policy, id, stored)
	return convertAll(tuples, FromInternal), err
}

// Decides reports whether the log rules on a tuple, given the records of its two
// ends: it set the relation, or deleted the resource or the member.
func (t *Translator) Decides(tuple Tuple, resource, subject Record) (bool, error) {
	state := bothEnds(tuple, resource, subject)
	decides := engine.Decides(t.policy, state, tuple.Internal())
	return decides, state.Err()
}

// Wrote reports whether these records of a tuple's two ends show that relsync
// wrote it, under whichever policy was in force.
func Wrote(tuple Tuple, resource, subject Record) (bool, error) {
	state := bothEnds(tuple, resource, subject)
	wrote := showWritten(tuple, state.Peek(tuple.Resource.ID), state.Peek(tuple.Subject.ID))
	return wrote, state.Err()
}

// showWritten goes by the fields of roles and bindings, because records of format 1 do not list their tuples.
func showWritten(t Tuple, resource, subject *record.Record) bool {
	slot := resource.Slot(t.Relation)
	action, grantsAction := strings.CutSuffix(t.Relation, names.ActionSuffix)
	hasAction := func(role *record.Record) bool { return slices.Contains(role.Slot(record.Actions).Values(), action) }
	switch {
	case slot.MembersLost || slot.Paged():
		return slot.WasReplaced || resource.KnowsAllTuples
	case grantsAction && t.Subject.ID == names.Any:
		return hasAction(resource)
	case grantsAction:
		return engine.AttachedTo(subject) == t.Resource && hasAction(subject)
	case t.Relation == names.Grant, t.Relation == names.MemberRole:
		return engine.AttachedTo(subject) == t.Resource
	case t.Relation == names.Owner && engine.AttachedTo(resource) == t.Subject:
		return true
	}
	return slot.Get(record.SubjectValue(t.Subject, t.SubjectRelation)).State == record.Present
}

func bothEnds(t Tuple, resource, subject Record) *record.Edit {
	return record.NewEdit(record.SourceOf(map[string][]byte{t.Subject.ID: subject, t.Resource.ID: resource}))
}
