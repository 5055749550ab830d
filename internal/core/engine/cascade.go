package engine

import (
	"slices"
	"strings"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/outcome"
	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/core/tuple"
)

// A delete reaches beyond its resource's own record. Other records are ordered against
// it by position alone, because a producer's sequence counts for one resource only.

// endReferences takes a deleted subject out of its memberships, and a deleted role out of its bindings.
func (s *step) endReferences(t *policy.Type, r *record.Record, position uint64) {
	references := r.References(func(typeName, slot string) bool {
		return record.IsRelation(slot) && endsWithSubject(s.policy, typeName, slot, t.Name)
	})
	ids := make([]string, len(references))
	for i, reference := range references {
		ids[i] = reference.ID
	}
	s.edit.Load(ids)
	for _, reference := range references {
		s.endReference(reference, t, r.ID, position)
	}
}

// endReference finds the members for a subject in one slot. It avoids reading all of a large relation where it can.
func (s *step) endReference(reference record.Reference, t *policy.Type, id string, position uint64) {
	subject := tuple.Object{Type: t.Name, ID: id}
	slot := s.edit.Get(reference.ID).Slot(reference.Slot)

	// A slot that holds one form has that form in its name, which gives the member's value.
	if _, form, oneForm := strings.Cut(reference.Slot, record.FormSeparator); oneForm {
		_, subjectRelation, _ := strings.Cut(form, record.FormSeparator)
		s.endMember(slot, record.SubjectValue(subject, subjectRelation), position)
		return
	}

	// Otherwise it is nearly always named as itself, or as its members.
	found := false
	for _, subjectRelation := range []string{"", t.Members} {
		value := record.SubjectValue(subject, subjectRelation)
		if slot.Get(value).State == record.Present {
			s.endMember(slot, value, position)
			found = true
			break
		}
	}
	if found && s.hasOneForm(reference, t) {
		return
	}

	// It may be named through another of its relations, or under an earlier type.
	for _, value := range slot.Values() {
		if record.SubjectID(value) == id {
			s.endMember(slot, value, position)
		}
	}
}

// hasOneForm reports whether the relation of a reference can name a subject of a type in only one way.
func (s *step) hasOneForm(reference record.Reference, subjectType *policy.Type) bool {
	relation := s.policy.Relation(reference.Type, reference.Slot)
	if relation == nil {
		return false
	}
	forms := 0
	for _, target := range relation.Targets {
		if target.Type == subjectType.Name {
			forms++
		}
	}
	return forms == 1
}

// endMember removes a member of another resource, unless it was added after the delete.
func (s *step) endMember(slot *record.Slot, value string, position uint64) {
	m := slot.Get(value)
	if slot.LastChange(m).Position > position {
		s.leaveOut(outcome.Superseded, slot.PlaceOf(value).ID+"#"+slot.Name)
		return
	}
	m.State = record.Removed
	m.Requested = false
	m.CountEpoch = 0
	m.Edited = true
	m.LastEdit = m.LastEdit.With(record.Stamp{Position: position})
	s.put(slot, m)
}

// sweepResource ends other writers' tuples on a resource, and those of theirs that name it.
// It returns the tuples that SpiceDB had on the resource.
func (s *step) sweepResource(t *policy.Type, id string, position uint64) []tuple.Tuple {
	resource := tuple.Object{Type: t.Name, ID: id}
	own := s.storedTuples(tuple.Filter{Resource: resource})
	naming := s.storedTuplesEndingWith(t, resource)
	for _, stored := range naming {
		// A member from before the policy made its type a principal is in no reverse index.
		place := record.PlaceOf(stored)
		m := s.edit.Peek(place.ID).Slot(place.Slot).Get(place.Value)
		if m.State == record.Present && !m.Indexed {
			holder := s.edit.Get(place.ID)
			holder.Type = place.Type
			s.endMember(holder.Slot(place.Slot), place.Value, position)
		}
	}
	for _, stored := range slices.Concat(own, naming) {
		s.sweep(stored)
	}
	return own
}

// storedTuplesEndingWith returns the tuples in SpiceDB that name a subject, and end when it is deleted.
func (s *step) storedTuplesEndingWith(t *policy.Type, subject tuple.Object) []tuple.Tuple {
	if !policy.DeleteEndsReferences(t) {
		return nil
	}
	var ending []tuple.Tuple
	for _, stored := range s.storedTuples(tuple.Filter{Subject: subject}) {
		bindsRole := t.Kind == policy.RoleV2 && stored.Relation == names.Role
		if bindsRole || isDerivedFrom(t, subject, stored) || isMembership(s.policy, stored) {
			ending = append(ending, stored)
		}
	}
	return ending
}

// isMembership reports whether the policy says that a tuple ends when its subject is deleted.
func isMembership(p *policy.Policy, t tuple.Tuple) bool {
	relation := p.Relation(t.Resource.Type, t.Relation)
	return relation != nil && relation.LeftBy(t.Subject.Type)
}

// destroyAttached destroys the roles and bindings that were attached to a resource at its delete.
// The stored tuples on the resource show those that another writer made.
func (s *step) destroyAttached(resource *record.Record, stored []tuple.Tuple, position uint64) *outcome.Outcome {
	ids := slices.Clone(resource.V1Roles)
	attachedLater := map[string]bool{}
	for _, reference := range resource.References(func(_, slot string) bool { return slot == record.AttachedTo }) {
		ids = append(ids, reference.ID)
		attachedLater[reference.ID] = reference.Since > position
	}
	for _, t := range stored {
		if subjectType := s.policy.Type(t.Subject.Type); subjectType != nil && isDerivedFrom(subjectType, t.Subject, t) {
			ids = append(ids, t.Subject.ID)
		}
	}
	ids = sortedSet(ids)
	s.edit.Load(ids)

	for _, id := range ids {
		r := s.edit.Peek(id)
		t := s.typeOfAttached(r)
		if t == nil || r.Deleted {
			continue
		}
		if movedAway := r.Slot(record.AttachedTo).WasReplaced && AttachedTo(r).ID != resource.ID; movedAway {
			continue
		}
		// A create since then is its service's word that it exists now.
		createdLater := r.CreatedAt > position && !resource.Deleted
		if attachedLater[id] || createdLater {
			s.leaveOut(outcome.Superseded, id)
			continue
		}
		everything := deletion{stamp: record.Stamp{Position: position}, reach: endsEverything}
		if stop := s.destroy(t, s.edit.Get(id), everything); stop != nil {
			return stop
		}
	}
	return nil
}

// typeOfAttached returns the type of a role or binding, or nil if the record is neither.
func (s *step) typeOfAttached(r *record.Record) *policy.Type {
	t, err := s.policy.Resolve(r.ID)
	if err != nil {
		// The policy has retired its type, which may return, so its tuples must end all the same.
		t = &policy.Type{Name: r.Type, Kind: policy.Binding}
	}
	if t.Name == "" || t.Kind == policy.Resource {
		return nil
	}
	return t
}
