package record

import (
	"maps"
	"slices"
	"strings"

	"github.com/relsync/relsync/internal/core/tuple"
)

// RenameSlot returns the name that a slot of a type's record has after some renames.
func RenameSlot(renames tuple.Renames, typeName, slot string) string {
	if rest, isIndex := strings.CutPrefix(slot, referencesPrefix); isIndex {
		referringType, referringSlot, _ := strings.Cut(rest, ".")
		return referencesPrefix + referringType + "." + RenameSlot(renames, referringType, referringSlot)
	}
	if !IsRelation(slot) {
		return slot
	}
	relation := RelationOf(slot)
	return renames.Relation(typeName, relation) + RenameForm(renames, slot[len(relation):])
}

// RenameForm does the same for a result of FormOf.
func RenameForm(renames tuple.Renames, form string) string {
	typeName, relation, isSet := strings.Cut(strings.TrimPrefix(form, FormSeparator), FormSeparator)
	if !isSet {
		return form
	}
	return FormSeparator + typeName + FormSeparator + renames.Relation(typeName, relation)
}

// RenameSubject does the same for a SubjectValue.
func RenameSubject(renames tuple.Renames, value string) string {
	subject, relation := ParseSubject(value)
	if !renames.Renamed(subject.Type, relation) {
		return value
	}
	return SubjectValue(subject, renames.Relation(subject.Type, relation))
}

// Rename moves all that the record remembers of some relations to their new names, and returns how
// its tuples change. It must be done to every record, because each moves its own part of the reverse
// index. No access ends, so no dead letter is released.
func (r *Record) Rename(renames tuple.Renames) []tuple.Update {
	var updates []tuple.Update
	// What is there under the new names has to be dealt with before anything joins it.
	for _, s := range r.Slots() {
		s.forgetEarlierRelation(renames.Reversed())
	}
	for _, s := range r.Slots() {
		name := RenameSlot(renames, r.Type, s.Name)
		if name != s.Name || s.namesRenamedSubject(renames) {
			updates = append(updates, s.tupleMoves(renames)...)
			s.moveTo(r.Slot(name), renames)
		}
	}
	return updates
}

// forgetEarlierRelation is for a new name that was in use once before. What was removed from that
// relation says nothing of this one, so it must not keep another writer's tuple from moving.
func (s *Slot) forgetEarlierRelation(reversed tuple.Renames) {
	if !IsRelation(s.Name) {
		return
	}
	hasNewName := RenameSlot(reversed, s.record.Type, s.Name) != s.Name
	if hasNewName {
		s.WasReplaced = false
	} else if !s.namesRenamedSubject(reversed) {
		return
	}
	for _, m := range s.All() {
		if m.State == Removed && (hasNewName || RenameSubject(reversed, m.Value) != m.Value) {
			m.State = Unknown
			s.Put(m)
		}
	}
}

func (s *Slot) namesRenamedSubject(renames tuple.Renames) bool {
	// A slot that has a form in its name has no other subjects, so its pages need not be read.
	if !IsRelation(s.Name) || strings.Contains(s.Name, FormSeparator) {
		return false
	}
	return slices.ContainsFunc(s.All(), func(m Member) bool { return RenameSubject(renames, m.Value) != m.Value })
}

func (s *Slot) tupleMoves(renames tuple.Renames) []tuple.Update {
	if !IsRelation(s.Name) {
		return nil
	}
	var updates []tuple.Update
	for _, m := range s.All() {
		if t := TupleOf(s.PlaceOf(m.Value), m); m.State == Present && renames.Moves(t) {
			updates = append(updates, tuple.Update{Tuple: t.Key(), Delete: true}, tuple.Update{Tuple: renames.Tuple(t)})
		}
	}
	return updates
}

// moveTo gives the slot's members and watermarks to another slot, which may be itself.
func (s *Slot) moveTo(target *Slot, renames tuple.Renames) {
	old := *s
	moving := s.takeMembers()
	*s = Slot{Name: s.Name, record: s.record}

	members := map[string]Member{}
	for _, m := range target.takeMembers() {
		members[m.Value] = m
	}
	for _, m := range moving {
		if IsRelation(s.Name) {
			m.Value = RenameSubject(renames, m.Value)
		}
		members[m.Value] = merged(m, members[m.Value])
	}
	target.setMembers(slices.Collect(maps.Values(members)))
	target.WasReplaced = old.WasReplaced
	target.Replaced = old.Replaced
	target.Forgotten = old.Forgotten
	target.MembersLost = old.MembersLost
}

// merged returns the member that stays where two get the same place. One that has a tuple is never lost.
func merged(moving, there Member) Member {
	kept, lost := moving, there
	if there.State == Present && moving.State != Present {
		kept, lost = there, moving
	}
	if kept.MissingBan == lost.MissingBan && len(lost.DeadLetters) > 0 {
		kept.DeadLetters = slices.Concat(kept.DeadLetters, lost.DeadLetters)
		slices.Sort(kept.DeadLetters)
		kept.DeadLetters = slices.Compact(kept.DeadLetters)
	}
	return kept
}

// RenameValues changes the values of a slot that is part of relsync's own books.
func (s *Slot) RenameValues(rename func(value string) string) {
	for _, m := range s.All() {
		if value := rename(m.Value); value != m.Value {
			s.Forget(m.Value)
			m.Value = value
			s.Put(m)
		}
	}
}

// takeMembers empties the slot and removes its pages. Unlike Put, it tells nobody.
func (s *Slot) takeMembers() []Member {
	members := s.All()
	for _, number := range s.allPageNumbers() {
		s.record.edit.Write(s.pageKey(number), nil)
	}
	s.inline = nil
	s.loaded = nil
	s.size = 0
	s.pageCount = 0
	return members
}

// setMembers fills an empty slot. If they are many, they get pages when the record is stored.
func (s *Slot) setMembers(members []Member) {
	slices.SortFunc(members, func(a, b Member) int { return strings.Compare(a.Value, b.Value) })
	s.inline = members
	for _, m := range members {
		s.size += m.size()
	}
}
