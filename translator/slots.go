package translator

import (
	"slices"

	"github.com/relsync/relsync/events"
	"github.com/relsync/relsync/internal/names"
	"github.com/relsync/relsync/internal/record"
	"github.com/relsync/relsync/policy"
)

// changeSlots applies the event's changes to a record, and returns the slots that took them.
func (w *work) changeSlots(r *record.Record) (applied []string, err error) {
	w.edit.Load(w.linked)
	for _, c := range w.changes {
		s := r.Slot(c.slot)
		// A later replace has spoken for every subject, also for those that it did not name.
		if w.yields(s.Replaced, describeSlot(w.kind, c.slot)) {
			continue
		}
		if w.replaces() {
			err = w.replaceSlot(r, s, c)
		} else if !w.editSlot(r, s, c) {
			continue
		}
		if applied = append(applied, c.slot); err != nil {
			return nil, err
		}
	}
	return applied, nil
}

// noted is the stamp that a change leaves. An import only describes what was
// there, so an earlier dead letter may still change it.
func (w *work) noted() record.Stamp {
	if w.event.Origin == Imported {
		return record.Stamp{}
	}
	return w.stamp
}

// mayChange reports whether the event has the last word on a member.
func (w *work) mayChange(s *record.Slot, m record.Member) bool {
	return (!w.latent || m.State != record.Present) && !w.yields(m.Edit, describeMember(w.kind, s.Name, m.Value))
}

// mayAdd also keeps out a subject that is deleted, and one whose removal may have been forgotten.
func (w *work) mayAdd(r *record.Record, s *record.Slot, m record.Member) bool {
	if m.State != record.Present && w.yields(s.Floor, describeMember(w.kind, s.Name, m.Value)) {
		return false
	}
	if !w.gone(r.Kind, s.Name, m.Value, w.stamp.At) {
		return true
	}
	switch subject := w.edit.Peek(record.SubjectID(m.Value)); {
	case subject.Deaths.At > w.stamp.At:
		w.leaveOut(Superseded, subject.ID)
	case w.isWrite():
		if subject.Deleted {
			w.revive(w.edit.Get(subject.ID))
		}
		return true
	default:
		w.leaveOut(Deleted, subject.ID)
	}
	return false
}

// gone reports whether a subject's delete would end a member that was added at a position.
func (w *work) gone(kind, slot, value string, at uint64) bool {
	subject, _ := parseSubject(value)
	if !record.IsRelation(slot) || !isLinked(w.policy, slot, value) || !endsWith(w.policy, kind, slot, subject.Type) {
		return false
	}
	r := w.edit.Peek(subject.ID)
	return r.Deleted || max(r.Deaths.At, r.RevivedAt) > at
}

// isLinked reports whether a value's own record must know that it is named, so that its delete can find it.
func isLinked(p *policy.Policy, slot, value string) bool {
	if !record.IsRelation(slot) {
		return slot == record.Home
	}
	subject, _ := parseSubject(value)
	kind := p.Type(subject.Type)
	return kind == nil || isNamed(kind)
}

// isNamed reports whether the tuples that name a resource of this type concern it.
func isNamed(kind *policy.Type) bool {
	return kind.Kind != policy.Resource || kind.Principal || kind.Members != ""
}

// endsWith reports whether a tuple ends when its subject is deleted. Children keep
// pointing at a deleted parent. What the policy has retired ends, in case it returns.
func endsWith(p *policy.Policy, kind, relationName, subjectType string) bool {
	holder := p.Type(kind)
	if holder == nil || holder.Relation(relationName) == nil || holder.Kind == policy.Binding && relationName == names.Role {
		return true
	}
	relation := holder.Relation(relationName)
	_, allowed := relation.Target(subjectType)
	return !allowed || relation.LeftBy(subjectType)
}

func (w *work) added(s *record.Slot, m record.Member) record.Member {
	if m.State, m.Linked = record.Present, isLinked(w.policy, s.Name, m.Value); w.latent {
		m.State = record.Latent
	}
	return m
}

func (w *work) replaceSlot(r *record.Record, s *record.Slot, c change) error {
	replace := func(m record.Member, named bool) {
		// Under permissions-api the create that follows a write request took nothing away.
		if !w.mayChange(s, m) || w.first && m.Requested && m.State == record.Present {
			return
		}
		next := record.Member{Value: m.Value, Edit: m.Edit.Without(w.stamp.Mark)}
		if named && w.mayAdd(r, s, m) {
			next.Letters = m.Letters
			next = w.added(s, next)
		}
		w.put(r, s, next)
	}
	for _, m := range s.All() {
		if _, named := slices.BinarySearch(c.values, m.Value); !named {
			replace(m, false)
		}
	}
	for _, value := range c.values {
		replace(s.Get(value), true)
	}
	known := !s.Lost && (s.Set || r.Complete)
	s.Set, s.Lost, s.List, s.Replaced = true, false, c.list, s.Replaced.With(w.noted())
	if known || w.latent || !record.IsRelation(s.Name) {
		return nil
	}
	// The resource predates its record, so SpiceDB may hold more.
	stored, err := w.state.Tuples(Filter{Resource: w.resource, Relation: s.Name})
	for _, tuple := range stored {
		w.sweep(tuple)
	}
	return err
}

// editSlot adds or removes values. It writes without looking, so that its cost
// does not grow with the relation, and a remove also ends another writer's tuple.
func (w *work) editSlot(r *record.Record, s *record.Slot, c change) (applied bool) {
	removing := w.event.Verb == events.Remove
	s.Load(c.values)
	for _, value := range slices.Concat(c.values, w.stillThere(r, s, c.retired)) {
		m := s.Get(value)
		if !w.mayChange(s, m) || !removing && !w.mayAdd(r, s, m) {
			continue
		}
		stood := m.State == record.Present
		m.Edited, m.Edit, m.Requested = true, m.Edit.With(w.noted()), !removing && (m.Requested || w.isWrite())
		if m.State = record.Removed; !removing {
			m = w.added(s, m)
		}
		if w.put(r, s, m); stood != removing && !w.latent && record.IsRelation(s.Name) {
			w.updates = append(w.updates, Update{TupleAt(placeOf(r, s, value)), removing})
		}
		applied = true
	}
	s.List = s.List || applied && s.Name[:1] == record.AttributePrefix
	return applied
}

// stillThere returns the members of a slot that are among some retired actions or subjects.
func (w *work) stillThere(r *record.Record, s *record.Slot, retired []string) []string {
	// A large relation is searched only for a subject that is known to be in it.
	if s.Paged() {
		retired = slices.DeleteFunc(slices.Clone(retired), func(id string) bool {
			holders := w.edit.Peek(id).Holders(func(kind, slot string) bool { return kind == r.Kind && slot == s.Name })
			return !slices.ContainsFunc(holders, func(h record.Holder) bool { return h.ID == r.ID })
		})
	}
	if len(retired) == 0 {
		return nil
	}
	retired = sortedSet(slices.Clone(retired))
	return slices.DeleteFunc(s.Values(), func(value string) bool {
		_, named := slices.BinarySearch(retired, record.SubjectID(value))
		return !named
	})
}

func placeOf(r *record.Record, s *record.Slot, value string) record.Place {
	return record.Place{ID: r.ID, Kind: r.Kind, Slot: s.Name, Value: value}
}

// put stores a member, and writes or deletes its tuple if that comes or goes.
func (w *work) put(r *record.Record, s *record.Slot, m record.Member) {
	stood := s.Get(m.Value).State == record.Present
	if s.Put(m); stood == (m.State == record.Present) || !record.HoldsTuples(s.Name) {
		return
	}
	place := placeOf(r, s, m.Value)
	if tuple := TupleAt(place); stood {
		w.updates, w.ended = append(w.updates, Update{tuple.Key(), true}), append(w.ended, place)
	} else {
		w.updates = append(w.updates, Update{Tuple: tuple})
	}
}

// sweep deletes a tuple that SpiceDB has, unless the state has it too.
func (w *work) sweep(t Tuple) {
	if w.touched == nil {
		w.touched = map[Tuple]bool{}
	}
	for ; w.swept < len(w.updates); w.swept++ {
		w.touched[w.updates[w.swept].Key()] = true
	}
	if w.touched[t.Key()] || Stands(w.edit, t) {
		return
	}
	w.updates = append(w.updates, Update{t.Key(), true})
	place := record.Place{ID: t.Resource.ID, Kind: t.Resource.Type, Slot: t.Relation, Value: subjectValue(t.Subject, t.SubjectRelation)}
	w.ended = append(w.ended, place)
	if m := w.edit.Peek(place.ID).Slot(place.Slot).Get(place.Value); len(m.Letters) > 0 {
		m.State = record.Removed
		w.edit.Get(place.ID).Slot(place.Slot).Put(m)
	}
}
