package translator

import (
	"slices"

	"github.com/relsync/relsync/internal/core/attempt"
	"github.com/relsync/relsync/internal/core/mapping"
	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/core/zed"
)

// changeSlots applies the event's changes to a record, and returns the slots that took them.
func (w *work) changeSlots(r *record.Record) (applied []string, err error) {
	w.edit.Load(w.linked)
	for _, c := range w.changes {
		s := r.Slot(c.slot)
		// A later replace has spoken for every subject, also for those that it did not name.
		if c.doubtful && w.sure || w.yields(s.Replaced, describeSlot(w.kind, c.slot)) {
			continue
		}
		switch {
		case c.form != "":
			err = w.replaceForm(r, s, c)
		case c.operation == mapping.Set:
			err = w.replaceSlot(r, s, c)
		case !w.editSlot(r, s, c):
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
	return (!w.latent || m.State != record.Present) && !w.yields(m.LastEdit, describeMember(w.kind, s.Name, m.Value))
}

// mayAdd also keeps out a subject that is deleted, and one whose removal may have been forgotten.
func (w *work) mayAdd(r *record.Record, s *record.Slot, m record.Member) bool {
	if m.State != record.Present && w.yields(s.Forgotten, describeMember(w.kind, s.Name, m.Value)) {
		return false
	}
	if !w.gone(r.Type, s.Name, m.Value, w.stamp.Position) {
		return true
	}
	switch subject := w.edit.Peek(record.SubjectID(m.Value)); {
	case subject.Deletes.Position > w.stamp.Position:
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
	return r.Deleted || max(r.Deletes.Position, r.RestoredAt) > at
}

// isLinked reports whether a value's own record must know that it is named, so that its delete can find it.
func isLinked(p *policy.Policy, slot, value string) bool {
	if !record.IsRelation(slot) {
		return slot == record.AttachedTo
	}
	subject, _ := parseSubject(value)
	kind := p.Type(subject.Type)
	return subject.ID != names.Any && (kind == nil || isNamed(kind))
}

// Concerns reports whether the tuples that name a resource of this type belong in its history. It is for relsync's own packages.
func Concerns(kind *policy.Type) bool { return kind != nil && (isNamed(kind) || kind.Principal) }

func hasTrail(p *policy.Policy, value string) bool {
	subject, _ := parseSubject(value)
	return subject.ID != names.Any && Concerns(p.Type(subject.Type))
}

// isNamed reports whether the delete of a resource of this type can end the tuples that name it.
func isNamed(kind *policy.Type) bool {
	if kind.Prefix == "" {
		return kind.Deletable
	}
	return kind.Kind != policy.Resource || kind.Principal || kind.Members != ""
}

// endsWith reports whether a tuple ends when its subject is deleted. Children keep
// pointing at a deleted parent. What the policy has retired ends, in case it returns.
func endsWith(p *policy.Policy, kind, slot, subjectType string) bool {
	holder, relationName := p.Type(kind), record.RelationOf(slot)
	if holder == nil || holder.Relation(relationName) == nil || holder.Kind == policy.Binding && relationName == names.Role {
		return true
	}
	relation := holder.Relation(relationName)
	_, allowed := relation.Target(subjectType)
	return !allowed || relation.LeftBy(subjectType)
}

func (w *work) added(s *record.Slot, m record.Member) record.Member {
	if m.State, m.Indexed = record.Present, isLinked(w.policy, s.Name, m.Value); w.latent {
		m.State = record.Deferred
	}
	return m
}

func (w *work) replaceSlot(r *record.Record, s *record.Slot, c change) error {
	replace := func(m record.Member, named bool) {
		// Under permissions-api the create that follows a write request took nothing away.
		if !w.mayChange(s, m) || w.first && m.Requested && m.State == record.Present {
			return
		}
		next := record.Member{Value: m.Value, LastEdit: m.LastEdit.Without(w.stamp.Sequence)}
		if named && w.mayAdd(r, s, m) {
			next.DeadLetters, next.MissingBan, next.Condition, next.RowCounts, next.CountEpoch = m.DeadLetters, m.MissingBan, c.caveats[m.Value], m.RowCounts, m.CountEpoch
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
	known := !s.MembersLost && (s.WasReplaced || r.Complete)
	s.WasReplaced, s.MembersLost, s.IsList, s.Replaced = true, false, c.list, s.Replaced.With(w.noted())
	if known || w.latent || !record.IsRelation(s.Name) {
		return nil
	}
	return w.sweepSlot(s, "")
}

// sweepSlot is for a resource that predates its record, so that SpiceDB may hold more.
func (w *work) sweepSlot(s *record.Slot, form string) error {
	stored, err := w.state.Tuples(Filter{Resource: w.resource, Relation: record.RelationOf(s.Name)})
	for _, tuple := range stored {
		if at := PlaceOf(tuple); at.Slot == s.Name && (form == "" || FormOf(at.Value) == form) {
			w.sweep(tuple)
		}
	}
	return err
}

// replaceForm sets one form in a slot that the convention shares among several. It cannot speak for the whole slot, so it edits.
func (w *work) replaceForm(r *record.Record, s *record.Slot, c change) error {
	others := slices.DeleteFunc(s.Values(), func(value string) bool {
		_, named := slices.BinarySearch(c.values, value)
		return named || FormOf(value) != c.form
	})
	w.editSlot(r, s, change{operation: mapping.Remove, values: others})
	if w.editSlot(r, s, change{operation: mapping.Add, values: c.values}); s.WasReplaced || r.Complete || w.latent {
		return nil
	}
	return w.sweepSlot(s, c.form)
}

// editSlot adds or removes values. It writes without looking, so that its cost
// does not grow with the relation, and a remove also ends another writer's tuple.
func (w *work) editSlot(r *record.Record, s *record.Slot, c change) (applied bool) {
	removing := c.operation == mapping.Remove
	s.Load(c.values)
	for _, value := range slices.Concat(c.values, w.stillThere(r, s, c.retired)) {
		m := s.Get(value)
		if !w.mayChange(s, m) || !removing && !w.mayAdd(r, s, m) {
			continue
		}
		stood, caveat := m.State == record.Present, Caveat(c.caveats[value])
		// A ban that is there must not be cut short by what is only to narrow.
		if stood && !removing && w.onlyNarrows && !Caveat(m.Condition).within(caveat) {
			continue
		}
		same := stood && m.Condition == string(caveat)
		if removing || !stood {
			m.RowCounts, m.CountEpoch = nil, 0
		}
		m.Edited, m.LastEdit, m.Requested, m.Condition = true, m.LastEdit.With(w.noted()), !removing && (m.Requested || w.isWrite()), string(caveat)
		if m.State = record.Removed; !removing {
			m = w.added(s, m)
		}
		if w.put(r, s, m); (removing && !stood || !removing && same) && !w.latent && record.IsRelation(s.Name) {
			w.updates = append(w.updates, Update{TupleOf(placeOf(r, s, value), m), removing})
		}
		applied = true
	}
	s.IsList = s.IsList || applied && s.Name[:1] == record.AttributePrefix
	return applied
}

// stillThere returns the members of a slot that are among some retired actions or subjects.
func (w *work) stillThere(r *record.Record, s *record.Slot, retired []string) []string {
	// A large relation is searched only for a subject that is known to be in it.
	if s.Paged() {
		retired = slices.DeleteFunc(slices.Clone(retired), func(id string) bool {
			holders := w.edit.Peek(id).References(func(kind, slot string) bool { return kind == r.Type && slot == s.Name })
			return !slices.ContainsFunc(holders, func(h record.Reference) bool { return h.ID == r.ID })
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
	return record.Place{ID: r.ID, Type: r.Type, Slot: s.Name, Value: value}
}

// put stores a member, and writes or deletes its tuple if that comes, changes or goes.
func (w *work) put(r *record.Record, s *record.Slot, m record.Member) {
	old := s.Get(m.Value)
	stood, stands := old.State == record.Present, m.State == record.Present
	if m.State == record.Removed {
		m.Condition, m.RowCounts = "", nil
	}
	if s.Put(m); stood == stands && (!stands || old.Condition == m.Condition) || !record.HoldsTuples(s.Name) {
		return
	}
	place := placeOf(r, s, m.Value)
	tuple, was := TupleOf(place, m), TupleOf(place, old).Caveat
	if !stands {
		tuple = tuple.Key()
	}
	w.updates = append(w.updates, Update{tuple, !stands})
	stood = stood && !was.Expired(w.event.Logged)
	switch direction := w.policy.Direction(r.Type, tuple.Relation); {
	case direction&zed.Widens != 0 && stood && (!stands || !was.within(tuple.Caveat)):
		w.ended = append(w.ended, attempt.Revocation{Place: place})
	case direction&zed.Narrows != 0 && stands && (!stood || !tuple.Caveat.within(was)):
		w.ended = append(w.ended, attempt.Revocation{Place: place, Ban: old.State != record.Present})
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
	place := PlaceOf(t)
	if w.policy.Direction(t.Resource.Type, t.Relation) != zed.Narrows {
		w.ended = append(w.ended, attempt.Revocation{Place: place})
	}
	if m := w.edit.Peek(place.ID).Slot(place.Slot).Get(place.Value); len(m.DeadLetters) > 0 && !m.MissingBan {
		m.State = record.Removed
		w.edit.Get(place.ID).Slot(place.Slot).Put(m)
	}
}
