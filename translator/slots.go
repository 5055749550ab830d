package translator

import (
	"slices"

	"github.com/relsync/relsync/events"
)

// changeSlots applies changes to a record, and returns the slots that took them.
func (w *work) changeSlots(r *loaded, changes []change) (applied []string, err error) {
	for _, c := range changes {
		if why := w.outdated(r.peek(c.slot)); why != "" {
			w.leaveOut(why, describeSlot(w.kind, c.slot))
			continue
		}
		if c.values, err = w.withoutDeletedSince(c); err != nil {
			return nil, err
		}
		s := r.slot(c.slot)
		if w.event.Verb == events.Add || w.event.Verb == events.Remove {
			if !w.editSlot(s, c) {
				continue
			}
		} else if err := w.replaceSlot(r, s, c); err != nil {
			return nil, err
		}
		// An import only describes what was there, so an earlier dead letter may still change it.
		if w.event.Origin != Imported {
			s.changedAt = w.event.Position
		}
		applied = append(applied, c.slot)
	}
	return applied, nil
}

// outdated holds the ordering rules that concern one slot.
func (w *work) outdated(s slot) Reason {
	switch {
	case s.changedAt > w.event.Position:
		return Superseded
	case s.replaced.outrank(w.mark), w.event.Verb != events.Remove && s.forgotten.outrank(w.mark):
		return Stale
	}
	return ""
}

// withoutDeletedSince keeps a late event from bringing back a member who has been deleted since.
func (w *work) withoutDeletedSince(c change) ([]string, error) {
	relation := w.kind.Relation(c.slot)
	if late := w.event.Retried || w.event.Origin == Imported; !late || relation == nil || w.event.Verb == events.Remove {
		return c.values, nil
	}
	var members []string
	for _, value := range c.values {
		if subject, _ := parseSubject(value); relation.LeftBy(subject.Type) {
			members = append(members, subject.ID)
		}
	}
	if err := w.loadAll(members); err != nil {
		return nil, err
	}
	return slices.DeleteFunc(slices.Clone(c.values), func(value string) bool {
		subject, _ := parseSubject(value)
		gone := relation.LeftBy(subject.Type) && w.records[subject.ID].deletedAt > w.event.Position
		if gone {
			w.leaveOut(Superseded, subject.ID)
		}
		return gone
	}), nil
}

func (w *work) replaceSlot(r *loaded, s *slot, c change) error {
	current, before := s.values, []Tuple(nil)
	if isRelation(s.name) && r.knows(s) {
		before = tuplesOf(w.resource, s.name, current)
	} else if isRelation(s.name) {
		var err error
		if before, err = w.state.Tuples(Filter{Resource: w.resource, Relation: s.name}); err != nil {
			return err
		}
		current = make([]string, len(before))
		for i, tuple := range before {
			current[i] = subjectValue(tuple.Subject, tuple.SubjectRelation)
		}
	}
	values := c.values
	if len(s.edits) > 0 {
		editedLater := func(value string) bool { return s.editedLater(value, w.mark) }
		kept := slices.DeleteFunc(slices.Clone(current), func(value string) bool { return !editedLater(value) })
		values = union(kept, slices.DeleteFunc(slices.Clone(values), editedLater))
	}
	if isRelation(s.name) {
		w.replace(before, tuplesOf(w.resource, s.name, values))
	}
	s.set, s.list = true, c.list
	s.store(values)
	s.noteReplace(w.mark)
	return nil
}

// editSlot adds or removes values. It writes without looking, so that its cost
// does not grow with the relation, and a remove also ends another writer's tuple.
func (w *work) editSlot(s *slot, c change) (applied bool) {
	values := slices.DeleteFunc(slices.Clone(c.values), func(value string) bool { return s.editedLater(value, w.mark) })
	if len(values) < len(c.values) {
		w.leaveOut(Stale, describeSlot(w.kind, s.name))
	}
	if len(values) == 0 {
		return false
	}
	removing := w.event.Verb == events.Remove
	if isRelation(s.name) {
		w.write(tuplesOf(w.resource, s.name, values), removing)
	}
	s.list = s.name[0] == attributePrefix[0]
	s.noteEdits(values, w.mark)
	if removing {
		s.values = without(s.values, values)
	} else if !s.large {
		s.store(union(s.values, values))
	}
	return true
}
