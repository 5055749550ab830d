package format1

import (
	"slices"
	"strings"
	"time"

	"github.com/relsync/relsync/internal/core/engine"
	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/op"
	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/operations/wholestate/state"
	"github.com/relsync/relsync/internal/stores/scratch"
)

// recordAdopter makes the records of a folded state stand as format 1 had them.
type recordAdopter struct {
	state *state.State
	// exported holds SpiceDB's tuples if it is at the old state's position, and is nil if not.
	exported *scratch.Space
	// logComplete says that the fold saw every message. If not, only the old records know the rest.
	logComplete bool
}

// adopt puts one record right, given what format 1 stored for it.
func (a recordAdopter) adopt(id string, stored []byte) error {
	old, err := record.Parse(id, stored)
	if err != nil {
		return err
	}
	var adoptErr error
	err = a.state.Change(func(edit *record.Edit) {
		adoptErr = a.adoptRecord(edit, edit.Get(id), old, stored)
	})
	if adoptErr != nil {
		return adoptErr
	}
	return err
}

func (a recordAdopter) adoptRecord(edit *record.Edit, r, old *record.Record, stored []byte) error {
	edit.Position = old.CreatedAt
	kind, _ := a.state.Policy.Policy.Resolve(r.ID)
	// Format 1 let a write request name a deleted principal, which is what brings one back today.
	isPrincipal := kind != nil && kind.Principal
	revived := isPrincipal && old.Deleted && !r.Deleted && r.RestoredAt > old.Deletes.Position
	if !revived {
		adoptLifecycle(r, old)
	}
	r.V1Roles = old.V1Roles
	r.Created = old.Created
	r.Updated = old.Updated
	if !a.logComplete {
		r.Format1Fingerprints = old.Format1Fingerprints
	}
	if old.Known {
		typeName, err := a.typeOf(r.ID)
		if err != nil {
			return err
		}
		r.Type = typeName
	}

	derived, err := a.derivedTuples(r, old, stored)
	if err != nil {
		return err
	}
	a.setMembers(r.Slot(record.DerivedTuples), derived, 0)
	for _, slot := range slices.Concat(r.Slots(), old.Slots()) {
		if !record.IsField(slot.Name) {
			continue
		}
		if err := a.adoptSlot(edit, r, old, slot.Name); err != nil {
			return err
		}
	}
	return nil
}

// adoptLifecycle takes over whether the resource exists, and when it was created and deleted.
func adoptLifecycle(r, old *record.Record) {
	if r.Deletes.Position != old.Deletes.Position {
		r.Deletes = old.Deletes
	}
	r.Known = old.Known
	r.KnowsAllTuples = old.KnowsAllTuples
	r.Deleted = old.Deleted
	r.HasCreate = !old.Deleted && (r.HasCreate || old.HasCreate)
	r.CreatedAt = max(r.CreatedAt, old.CreatedAt)
	r.RestoredAt = old.RestoredAt
	if old.DeleteClock < time.Now().UnixMicro() {
		r.DeleteClock = old.DeleteClock
	}
	for _, create := range old.Slot(record.Creates).All() {
		creates := r.Slot(record.Creates)
		if creates.Get(create.Value).State == record.Unknown {
			creates.Put(create)
		}
	}
}

// typeOf asks the policy for a resource's type. If that has retired the prefix, the tuples tell.
func (a recordAdopter) typeOf(id string) (string, error) {
	if kind, _ := a.state.Policy.Policy.Resolve(id); kind != nil {
		return kind.Name, nil
	}
	var typeName string
	err := a.eachExported(id+state.KeySeparator, func(t tuple.Tuple) { typeName = t.Resource.Type })
	return typeName, err
}

// exists reports whether a tuple that an old record lists is really there. One that was pruned is not.
func (a recordAdopter) exists(t tuple.Tuple) (bool, error) {
	if a.exported == nil {
		return a.state.Policy.Policy.AllowsTuple(t), nil
	}
	value, err := a.exported.Get(state.TupleKey(t))
	return value != nil, err
}

func (a recordAdopter) eachExported(prefix string, each func(tuple.Tuple)) error {
	if a.exported == nil {
		return nil
	}
	return a.exported.Each(scratch.Range{From: prefix, To: prefix + "\xff"}, func(key string, _ []byte) error {
		each(state.TupleOfKey(key))
		return nil
	})
}

// derivedTuples returns the tuples that an old record gave beside its relations' members.
func (a recordAdopter) derivedTuples(r, old *record.Record, stored []byte) ([]string, error) {
	tuples, err := engine.TuplesOf(a.state.Policy.Policy, r.ID, stored)
	if err != nil {
		return nil, err
	}
	var derived []string
	for _, t := range tuples {
		isMember := t.Resource.ID == r.ID && old.Slot(t.Relation).Get(subjectOf(t)).State == record.Present
		if isMember {
			continue
		}
		exists, err := a.exists(t)
		if err != nil {
			return nil, err
		}
		if exists {
			derived = append(derived, record.EncodeTuple(t, r.ID))
		}
	}
	return derived, nil
}

// subjectOf returns a tuple's subject as a relation's slot has it.
func subjectOf(t tuple.Tuple) string {
	return strings.TrimSuffix(t.Subject.Type+":"+t.Subject.ID+"#"+t.SubjectRelation, "#")
}

func (a recordAdopter) adoptSlot(edit *record.Edit, r, old *record.Record, name string) error {
	slot := r.Slot(name)
	oldSlot := old.Slot(name)
	values, err := a.membersOf(edit, r, old, name)
	if err != nil {
		return err
	}
	slot.WasReplaced = oldSlot.WasReplaced
	slot.IsList = oldSlot.IsList
	if !a.logComplete {
		slot.Forgotten = oldSlot.Forgotten
		for _, sequence := range oldSlot.Replaced.Sequences {
			slot.Replaced = slot.Replaced.With(record.Stamp{Sequence: sequence})
		}
	}
	a.setMembers(slot, values, oldSlot.Forgotten.Position)
	return nil
}

// membersOf returns the values that a slot really had under format 1.
func (a recordAdopter) membersOf(edit *record.Edit, r, old *record.Record, name string) ([]string, error) {
	oldSlot := old.Slot(name)
	switch {
	case oldSlot.MembersLost && a.exported == nil:
		return r.Slot(name).Values(), nil
	case oldSlot.MembersLost:
		return a.membersInSpiceDB(edit, r, old, name)
	case record.IsRelation(name):
		return a.withTuple(r.Slot(name), oldSlot.Values())
	case name == record.Actions:
		grants := strings.Join(r.Slot(record.DerivedTuples).Values(), " ")
		return slices.DeleteFunc(oldSlot.Values(), func(action string) bool {
			return !strings.Contains(grants, "#"+action+names.ActionSuffix+"@")
		}), nil
	}
	return oldSlot.Values(), nil
}

// membersInSpiceDB is for a relation that was too large for a record of format 1.
func (a recordAdopter) membersInSpiceDB(edit *record.Edit, r, old *record.Record, name string) ([]string, error) {
	slot := r.Slot(name)
	oldSlot := old.Slot(name)
	values := oldSlot.Values()
	err := a.eachExported(r.ID+state.KeySeparator+name+state.KeySeparator, func(t tuple.Tuple) {
		// A subject that the log never spoke of, in a relation that it only added to, is another
		// writer's.
		isOurs := oldSlot.WasReplaced ||
			slot.Get(subjectOf(t)).State != record.Unknown ||
			edit.Peek(t.Subject.ID).Deletes.Position > 0 ||
			!a.logComplete && old.KnowsAllTuples
		if isOurs && t.Condition.IsZero() && t.Resource.Type == r.Type {
			values = append(values, subjectOf(t))
		}
	})
	return values, err
}

// withTuple returns those of a relation's values whose tuple exists.
func (a recordAdopter) withTuple(slot *record.Slot, values []string) ([]string, error) {
	var kept []string
	for _, value := range values {
		exists, err := a.exists(slot.PlaceOf(value).Tuple())
		if err != nil {
			return nil, err
		}
		if exists {
			kept = append(kept, value)
		}
	}
	return kept, nil
}

// setMembers makes exactly these values present. One that the fold did not give dates from a position.
func (a recordAdopter) setMembers(slot *record.Slot, values []string, position uint64) {
	slices.Sort(values)
	for _, m := range slot.All() {
		_, wanted := slices.BinarySearch(values, m.Value)
		if !wanted && (m.State == record.Present || m.State == record.Deferred) {
			m.State = record.Removed
			slot.Put(m)
		}
	}
	for _, value := range values {
		m := slot.Get(value)
		if m.State == record.Present {
			continue
		}
		m.State = record.Present
		m.Edited = true
		m.LastEdit = m.LastEdit.With(record.Stamp{Position: position})
		m.Indexed = op.IsIndexed(a.state.Policy.Policy, slot.Name, value)
		slot.Put(m)
	}
}
