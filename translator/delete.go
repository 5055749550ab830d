package translator

import (
	"slices"
	"strings"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/core/wire"
)

// delete ends all that came before it. What came after it, and arrived first, stays.
func (w *work) delete(r *record.Record) error {
	again := r.Deleted
	switch {
	// An export cannot know of a resource that has been heard of since.
	case w.event.Origin == Reconciled && !w.byRow && heardOf(r) > w.stamp.Position:
		return skip(Superseded, "%s has changed since", w.id)
	case r.Deletes.Outranks(w.mark) && !again:
		return skip(Stale, "%s was deleted under a higher sequence", w.id)
	case r.Deletes.After(w.stamp) && !again:
		return skip(Superseded, "%s was deleted since, at sequence %d", w.id, r.Deletes.Position)
	case r.Deletes.After(w.stamp):
		return skip(Deleted, "%s was already deleted", w.id)
	}
	death, reborn := w.placeDeath(r)
	if err := w.destroy(w.kind, r, death, reborn); err != nil {
		return err
	}
	if again && len(w.updates) == 0 {
		return skip(Deleted, "%s was already deleted", w.id)
	}
	return w.partly(r.Deleted || len(w.updates) > 0)
}

// heardOf returns the position of the last event that said that a resource exists, or named it.
func heardOf(r *record.Record) uint64 {
	at := max(r.ChangedAt, r.CreatedAt)
	for _, holder := range r.References(func(_, _ string) bool { return true }) {
		at = max(at, holder.Since)
	}
	return at
}

// placeDeath returns where a delete stands. Sequences compare only on one resource, so for
// everything else a delete that its re-create overtook stands just before that create.
func (w *work) placeDeath(r *record.Record) (death record.Stamp, reborn bool) {
	death, reborn = w.stamp, r.CreatedAt > w.stamp.Position
	births := r.Slot(record.Creates).All()
	for _, birth := range births {
		if birth.LastEdit.Last().Compares(w.mark) && birth.LastEdit.Position == r.CreatedAt {
			reborn = false
		}
	}
	if reborn {
		w.leaveOut(Superseded, "its create")
	}
	for _, birth := range births {
		if birth.LastEdit.Outranks(w.mark) {
			death.Position, reborn = min(death.Position, birth.LastEdit.Position), true
			w.leaveOut(Stale, "its create")
		}
	}
	return death, reborn
}

// destroy removes a resource's tuples, the roles and bindings that live on it,
// and its memberships, and leaves a tombstone unless something later says that it exists.
func (w *work) destroy(kind *policy.Type, r *record.Record, death record.Stamp, reborn bool) error {
	home, complete := homeOf(r), r.Complete
	w.retype(r, kind)
	// A role or binding that goes with its home could have had no later change.
	later := func(s record.Stamp) bool { return r.ID == w.id && w.event.Verb == wire.Delete && s.After(death) }
	births := r.Slot(record.Creates)
	for _, birth := range births.All() {
		if !later(birth.LastEdit.Last()) {
			births.Put(record.Member{Value: birth.Value})
		}
	}
	r.Known, r.Complete, r.HasCreate, r.Deletes = true, true, r.HasCreate && reborn, r.Deletes.With(death)
	r.Deleted, r.DeleteClock = !reborn && !w.changedSince(r, death, later), max(r.DeleteClock, w.clock())
	r.RestoredAt = min(r.RestoredAt, death.Position)
	for _, s := range fieldsOf(r) {
		w.clear(r, s, death, later)
	}
	if kind.Kind != policy.Resource {
		if r.Deleted {
			r.Created, r.Updated = record.Signature{}, record.Signature{}
		}
		w.regrant(kind, r)
		if err := w.relist(kind, r, home); err != nil {
			return err
		}
	}
	w.leave(kind, r, death.Position)
	// Only the bindings that go with their resource, which can be many, are spared the reads.
	var own []Tuple
	if kind.Kind != policy.Binding || r.ID == w.id || !complete {
		var err error
		if own, err = w.sweepAround(kind, r, death.Position); err != nil {
			return err
		}
	}
	return w.evict(r, own, death.Position)
}

// changedSince reports whether a retried delete finds changes that no sequence
// orders. The service then still takes the resource to exist, so it stays.
func (w *work) changedSince(r *record.Record, death record.Stamp, later func(record.Stamp) bool) bool {
	since := func(s record.Stamp) bool { return later(s) && !s.Compares(death.Sequence) }
	return !r.Deleted && slices.ContainsFunc(fieldsOf(r), func(s *record.Slot) bool {
		return since(s.Replaced.Last()) || slices.ContainsFunc(s.All(), func(m record.Member) bool { return m.State == record.Present && since(s.LastChange(m)) })
	})
}

func (w *work) clear(r *record.Record, s *record.Slot, death record.Stamp, later func(record.Stamp) bool) {
	for _, m := range s.All() {
		last := s.LastChange(m)
		switch stands := m.State == record.Present || m.State == record.Deferred; {
		case !later(last) && (s.WasReplaced || !record.HoldsTuples(s.Name) && s.Name != record.Actions):
			m = record.Member{Value: m.Value}
		// Where no replace speaks for the whole relation, a tombstone tells this tuple from another writer's.
		case !later(last):
			m = record.Member{Value: m.Value, State: record.Removed}
		case !stands:
		case r.Deleted, last.Compares(death.Sequence) && !inLife(r, last.Sequence):
			m.State = record.Deferred
		case m.State == record.Present && last.Compares(death.Sequence):
			w.leaveOut(Stale, describeSlot(w.kind, s.Name))
		case m.State == record.Present:
			w.leaveOut(Superseded, describeSlot(w.kind, s.Name))
		}
		w.put(r, s, m)
	}
	if s.Forgotten, s.MembersLost = (record.Watermark{}), false; !later(s.Replaced.Last()) {
		s.Replaced = record.Watermark{}
	}
}

// leave takes a deleted subject out of its memberships, and a deleted role out of its bindings.
func (w *work) leave(kind *policy.Type, r *record.Record, at uint64) {
	holders := r.References(func(holder, slot string) bool {
		return record.IsRelation(slot) && endsWith(w.policy, holder, slot, kind.Name)
	})
	ids := make([]string, len(holders))
	for i, holder := range holders {
		ids[i] = holder.ID
	}
	w.edit.Load(ids)
	for _, holder := range holders {
		s, found := w.edit.Get(holder.ID).Slot(holder.Slot), false
		if _, form, oneForm := strings.Cut(holder.Slot, record.FormSeparator); oneForm {
			_, relation, _ := strings.Cut(form, record.FormSeparator)
			w.endMember(holder.ID, holder.Slot, subjectValue(Object{kind.Name, r.ID}, relation), at)
			continue
		}
		for _, value := range []string{subjectValue(Object{kind.Name, r.ID}, ""), subjectValue(Object{kind.Name, r.ID}, kind.Members)} {
			if !found && s.Get(value).State == record.Present {
				w.endMember(holder.ID, holder.Slot, value, at)
				found = true
			}
		}
		// The subject is named through another relation of its own, or under an earlier type.
		if !found || w.hasOtherForms(holder, kind) {
			for _, value := range s.Values() {
				if record.SubjectID(value) == r.ID {
					w.endMember(holder.ID, holder.Slot, value, at)
				}
			}
		}
	}
}

// hasOtherForms reports whether a relation can name one subject in several ways.
func (w *work) hasOtherForms(holder record.Reference, subject *policy.Type) bool {
	kind := w.policy.Type(holder.Type)
	if kind == nil || kind.Relation(holder.Slot) == nil {
		return true
	}
	return len(slices.DeleteFunc(slices.Clone(kind.Relation(holder.Slot).Targets), func(t policy.Target) bool { return t.Type != subject.Name })) != 1
}

func (w *work) endMember(id, slot, value string, at uint64) {
	holder := w.edit.Get(id)
	s := holder.Slot(slot)
	m := s.Get(value)
	if s.LastChange(m).Position > at {
		w.leaveOut(Superseded, id+"#"+slot)
		return
	}
	m.State, m.Requested, m.CountEpoch, m.Edited, m.LastEdit = record.Removed, false, 0, true, m.LastEdit.With(record.Stamp{Position: at})
	w.put(holder, s, m)
}

// sweepAround ends other writers' tuples on a resource, and those of theirs that name it. It returns the former.
func (w *work) sweepAround(kind *policy.Type, r *record.Record, at uint64) (own []Tuple, err error) {
	object := Object{kind.Name, r.ID}
	if own, err = w.state.Tuples(Filter{Resource: object}); err != nil {
		return nil, err
	}
	var naming []Tuple
	if isNamed(kind) {
		if naming, err = w.state.Tuples(Filter{Subject: object}); err != nil {
			return nil, err
		}
	}
	naming = slices.DeleteFunc(slices.Clone(naming), func(t Tuple) bool {
		return !isManaged(kind, object, t) && !isMembership(w.policy, t) && (kind.Kind != policy.RoleV2 || t.Relation != names.Role)
	})
	for _, t := range naming {
		// A member from before the policy made its type a principal is not linked.
		place := PlaceOf(t)
		if m := w.edit.Peek(place.ID).Slot(place.Slot).Get(place.Value); m.State == record.Present && !m.Indexed {
			w.edit.Get(place.ID).Type = place.Type
			w.endMember(place.ID, place.Slot, place.Value, at)
		}
	}
	for _, t := range slices.Concat(own, naming) {
		w.sweep(t)
	}
	return own, nil
}

// evict destroys the roles and bindings that lived on a resource at its delete.
func (w *work) evict(home *record.Record, own []Tuple, at uint64) error {
	ids, later := slices.Clone(home.V1Roles), map[string]bool{}
	for _, holder := range home.References(func(_, slot string) bool { return slot == record.AttachedTo }) {
		ids, later[holder.ID] = append(ids, holder.ID), holder.Since > at
	}
	for _, tuple := range own {
		if resident := w.policy.Type(tuple.Subject.Type); resident != nil && isManaged(resident, tuple.Subject, tuple) {
			ids = append(ids, tuple.Subject.ID)
		}
	}
	ids = sortedSet(ids)
	w.edit.Load(ids)
	for _, id := range ids {
		r := w.edit.Peek(id)
		resident, err := w.policy.Resolve(id)
		if err != nil {
			// Its type is retired, and may return.
			resident = &policy.Type{Name: r.Type, Kind: policy.Binding}
		}
		elsewhere := r.Slot(record.AttachedTo).WasReplaced && homeOf(r).ID != home.ID
		if resident.Name == "" || resident.Kind == policy.Resource || r.Deleted || elsewhere {
			continue
		}
		// One that was created again since is the service's word that it exists now.
		if later[id] || r.CreatedAt > at && !home.Deleted {
			w.leaveOut(Superseded, id)
		} else if err := w.destroy(resident, w.edit.Get(id), record.Stamp{Position: at}, false); err != nil {
			return err
		}
	}
	return nil
}

// isMembership reports whether the policy says that a tuple ends when its subject is deleted.
func isMembership(p *policy.Policy, t Tuple) bool {
	if kind := p.Type(t.Resource.Type); kind != nil {
		relation := kind.Relation(t.Relation)
		return relation != nil && relation.LeftBy(t.Subject.Type)
	}
	return false
}
