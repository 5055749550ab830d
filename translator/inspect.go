package translator

import (
	"encoding/json"
	"slices"
	"strings"
	"time"

	"github.com/relsync/relsync/internal/names"
	"github.com/relsync/relsync/policy"
)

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
}

// Details decodes a record.
func (stored Record) Details() (Details, error) {
	r, err := stored.decode()
	if err != nil {
		return Details{}, err
	}
	g := r.grants()
	role, _ := parseSubject(r.single(names.Role))
	d := Details{
		Exists: stored != nil && !r.deleted, Deleted: r.deleted, Attributes: r.attributes(), V1Roles: r.roles,
		Home: g.home, Name: r.single(nameSlot), Manager: r.single(managerSlot), Actions: g.actions, Role: role.ID,
		CreatedBy: r.created.actor, CreatedAt: time.UnixMicro(r.created.time).UTC(),
		UpdatedBy: r.updated.actor, UpdatedAt: time.UnixMicro(r.updated.time).UTC(),
	}
	d.Specifiers, _ = g.caveat.Specifiers()
	for _, s := range r.slots {
		if s.large {
			d.Large = append(d.Large, s.name)
		}
	}
	return d, nil
}

// Partial returns the record of a resource that is known to have tuples which
// the log did not write, so that the next replace looks for them.
func (stored Record) Partial() (Record, error) {
	r, err := stored.decode()
	if err != nil {
		return nil, err
	}
	r.complete = false
	return r.encode(), nil
}

// Tuples returns the tuples that a record holds, large relations excepted.
func (t *Translator) Tuples(id string, stored Record) ([]Tuple, error) {
	r, err := stored.decode()
	kind, unknown := t.policy.Resolve(id)
	if err != nil || unknown != nil {
		return nil, err
	}
	self := Object{kind.Name, id}
	tuples := slices.DeleteFunc(r.relationTuples(self), func(tuple Tuple) bool {
		relation := kind.Relation(tuple.Relation)
		return relation == nil || !slices.Contains(relation.Targets, policy.Target{Type: tuple.Subject.Type, Relation: tuple.SubjectRelation})
	})
	return append(tuples, r.grants().tuples(t.policy, kind, self)...), nil
}

// Decides reports whether the log rules on a tuple, given the records of its two
// ends: it set the relation, or deleted the resource or the member.
func (t *Translator) Decides(tuple Tuple, resource, subject Record) (bool, error) {
	on, of, err := decodePair(resource, subject)
	if err != nil {
		return false, err
	}
	if on.deleted || on.peek(tuple.Relation).set || of.deleted && isMembership(t.policy, tuple) {
		return true, nil
	}
	if kind := t.policy.Type(tuple.Resource.Type); kind != nil && on.decides(kind, tuple.Resource, tuple) {
		return true, nil
	}
	kind := t.policy.Type(tuple.Subject.Type)
	return kind != nil && (of.decides(kind, tuple.Subject, tuple) || of.deleted && isManaged(kind, tuple.Subject, tuple)), nil
}

// Wrote reports whether these records of a tuple's two ends show that relsync
// wrote it, under whichever policy was in force.
func Wrote(tuple Tuple, resource, subject Record) (bool, error) {
	on, of, err := decodePair(resource, subject)
	if err != nil {
		return false, err
	}
	s := on.peek(tuple.Relation)
	action, granting := strings.CutSuffix(tuple.Relation, names.ActionSuffix)
	switch {
	case s.large:
		return s.set || on.complete, nil
	case granting && tuple.Subject.ID == names.Any:
		return slices.Contains(on.grants().actions, action), nil
	case granting:
		return of.home() == tuple.Resource && slices.Contains(of.grants().actions, action), nil
	case tuple.Relation == names.Grant, tuple.Relation == names.MemberRole:
		return of.home() == tuple.Resource, nil
	}
	return slices.Contains(s.values, subjectValue(tuple.Subject, tuple.SubjectRelation)) ||
		tuple.Relation == names.Owner && on.home() == tuple.Subject, nil
}

func decodePair(resource, subject Record) (on, of *record, err error) {
	if on, err = resource.decode(); err == nil {
		of, err = subject.decode()
	}
	return on, of, err
}
