package engine

import (
	"slices"

	"github.com/relsync/relsync/internal/core/op"
	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/core/tuple"
)

// changeSlots applies the write's changes to its record, and returns the slots that took them.
func (w *writeStep) changeSlots() (changed []string) {
	w.edit.Load(w.write.Subjects)
	for _, c := range w.write.Changes {
		if c.Partial && w.strictness != dryRun {
			continue
		}
		slot := w.record.Slot(c.Slot)
		// A later replace has spoken for every subject, also for those that it did not name.
		if w.yields(slot.Replaced, op.FieldName(w.write.Type, c.Slot)) {
			continue
		}
		if w.changeSlot(slot, c) {
			changed = append(changed, c.Slot)
		}
	}
	return changed
}

func (w *writeStep) changeSlot(slot *record.Slot, c op.Change) (applied bool) {
	switch {
	case c.Form != "":
		w.replaceForm(slot, c)
	case c.Action == op.Set:
		w.replaceSlot(slot, c)
	default:
		return w.editSlot(slot, c)
	}
	return true
}

// watermarkStamp is the stamp that the write leaves on what it changes.
func (w *writeStep) watermarkStamp() record.Stamp {
	if w.write.Intent == op.AlreadyTrue {
		return record.Stamp{}
	}
	return w.stamp
}

// replaceSlot makes the change's values the only members. The slot's own
// watermark then speaks for all who are absent, so they need no tombstones.
func (w *writeStep) replaceSlot(slot *record.Slot, c op.Change) {
	for _, m := range slot.All() {
		if !contains(c.Values, m.Value) && w.mayReplace(slot, m) {
			w.put(slot, w.overridden(m))
		}
	}
	for _, value := range c.Values {
		m := slot.Get(value)
		if !w.mayReplace(slot, m) {
			continue
		}
		next := w.overridden(m)
		if w.admitSubject(slot, m) {
			next = w.added(slot, next)
			next.Condition = c.Conditions[value].Encode()
			next.DeadLetters = m.DeadLetters
			next.MissingBan = m.MissingBan
			next.RowCounts = m.RowCounts
			next.CountEpoch = m.CountEpoch
		}
		w.put(slot, next)
	}

	knewEveryTuple := !slot.MembersLost && (slot.WasReplaced || w.record.KnowsAllTuples)
	slot.WasReplaced = true
	slot.MembersLost = false
	slot.IsList = c.IsList
	slot.Replaced = slot.Replaced.With(w.watermarkStamp())
	if !knewEveryTuple && !w.deferred && record.IsRelation(slot.Name) {
		w.sweepSlot(slot, "")
	}
}

func (w *writeStep) mayReplace(slot *record.Slot, m record.Member) bool {
	// Under permissions-api, the create that followed a write request took nothing away.
	keptFromRequest := w.firstCreate && m.Requested && m.State == record.Present
	return w.mayChange(slot, m) && !keptFromRequest
}

// overridden returns what is left of a member once a replace has had the last word on it.
func (w *writeStep) overridden(m record.Member) record.Member {
	return record.Member{Value: m.Value, LastEdit: m.LastEdit.OtherSources(w.stamp.Sequence)}
}

// sweepSlot is for a resource that is older than its record, so that SpiceDB may hold tuples
// which the record lacks. It ends those of one form, or of all if the form is empty.
func (w *writeStep) sweepSlot(slot *record.Slot, form string) {
	filter := tuple.Filter{Resource: w.write.Resource, Relation: record.RelationOf(slot.Name)}
	for _, stored := range w.storedTuples(filter) {
		place := record.PlaceOf(stored)
		if place.Slot == slot.Name && (form == "" || record.FormOf(place.Value) == form) {
			w.sweep(stored)
		}
	}
}

// replaceForm sets the subjects of one form in a slot that holds several.
// It cannot speak for the whole slot, so it removes and adds them one by one.
func (w *writeStep) replaceForm(slot *record.Slot, c op.Change) {
	unwanted := slices.DeleteFunc(slot.Values(), func(value string) bool {
		return contains(c.Values, value) || record.FormOf(value) != c.Form
	})
	w.editSlot(slot, op.Change{Action: op.Remove, Values: unwanted})
	w.editSlot(slot, op.Change{Action: op.Add, Values: c.Values})
	knewEveryTuple := slot.WasReplaced || w.record.KnowsAllTuples
	if !knewEveryTuple && !w.deferred {
		w.sweepSlot(slot, c.Form)
	}
}

// editSlot adds or removes values. It reads only their own pages, so its cost does not grow with the relation.
func (w *writeStep) editSlot(slot *record.Slot, c op.Change) (applied bool) {
	slot.Load(c.Values)
	for _, value := range slices.Concat(c.Values, w.findRetired(slot, c.Retired)) {
		m := slot.Get(value)
		if !w.mayChange(slot, m) {
			continue
		}
		if c.Action == op.Remove {
			w.removeMember(slot, m)
			applied = true
		} else if w.admitSubject(slot, m) && !shortensBan(c, m) {
			w.addMember(slot, m, c.Conditions[value])
			applied = true
		}
	}
	if applied && record.IsAttribute(slot.Name) {
		slot.IsList = true
	}
	return applied
}

func shortensBan(c op.Change, m record.Member) bool {
	return c.Action == op.Ban && m.State == record.Present && !tuple.DecodeCondition(m.Condition).Within(c.Conditions[m.Value])
}

// removeMember leaves a tombstone, also for a member that was never there.
func (w *writeStep) removeMember(slot *record.Slot, old record.Member) {
	m := w.edited(old)
	m.State = record.Removed
	m.Condition = ""
	m.Requested = false
	m.RowCounts = nil
	m.CountEpoch = 0
	w.put(slot, m)
	// Another writer may have made the tuple, and a delete costs less than a read to find out.
	if old.State != record.Present {
		w.writeAnyway(slot, m)
	}
}

func (w *writeStep) addMember(slot *record.Slot, old record.Member, condition tuple.Condition) {
	m := w.added(slot, w.edited(old))
	m.Condition = condition.Encode()
	m.Requested = old.Requested || w.write.Intent == op.BothEndsExist
	if old.State != record.Present {
		m.RowCounts = nil
		m.CountEpoch = 0
	}
	w.put(slot, m)
	// Another writer may have deleted the tuple since.
	if old.State == record.Present && old.Condition == m.Condition {
		w.writeAnyway(slot, m)
	}
}

// edited returns a member with the write's add or remove in its watermark.
func (w *writeStep) edited(m record.Member) record.Member {
	m.Edited = true
	m.LastEdit = m.LastEdit.With(w.watermarkStamp())
	return m
}

// writeAnyway sends a member's tuple to SpiceDB although the record shows no change to it.
func (w *writeStep) writeAnyway(slot *record.Slot, m record.Member) {
	if w.deferred || !record.IsRelation(slot.Name) {
		return
	}
	t := record.TupleOf(slot.PlaceOf(m.Value), m)
	w.updates = append(w.updates, tuple.Update{Tuple: t, Delete: m.State == record.Removed})
}

// findRetired returns the values in a slot that are among some retired actions or subjects' IDs.
func (w *writeStep) findRetired(slot *record.Slot, retired []string) []string {
	wanted := slices.Clone(retired)
	// A large relation is searched only for a subject that is known to be in it.
	if slot.Paged() {
		wanted = slices.DeleteFunc(wanted, func(id string) bool { return !w.isReferencedBy(id, slot) })
	}
	if len(wanted) == 0 {
		return nil
	}
	wanted = sortedSet(wanted)
	return slices.DeleteFunc(slot.Values(), func(value string) bool {
		return !contains(wanted, record.SubjectID(value))
	})
}

func (w *writeStep) isReferencedBy(subjectID string, slot *record.Slot) bool {
	references := w.edit.Peek(subjectID).References(func(typeName, slotName string) bool {
		return typeName == w.record.Type && slotName == slot.Name
	})
	return slices.ContainsFunc(references, func(reference record.Reference) bool { return reference.ID == w.record.ID })
}
