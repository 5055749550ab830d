package record

import (
	"slices"
	"strings"
)

// Slot is one relation, attribute, or field of a role or binding.
type Slot struct {
	Name string
	// WasReplaced says that the log has at some time replaced the slot, and not only added or removed.
	WasReplaced bool
	// Replaced orders other events against the replaces since the last delete.
	Replaced Watermark
	// Forgotten stands for the adds and removes that are no longer known one by one.
	Forgotten Watermark
	// IsList says that an attribute is a list, even with one value.
	IsList bool
	// MembersLost says that format 1 dropped the members because there were too many.
	MembersLost bool

	record *Record
	// inline holds the members, sorted, while there are no pages.
	inline []Member
	// size is the sum of the members' sizes.
	size      uint64
	pageCount uint64
	// loaded holds the pages that have been read, by number.
	loaded map[uint64]*[]Member
}

func (s *Slot) isEmpty() bool {
	hasMembers := s.size > 0 || s.pageCount > 0 || s.MembersLost
	hasPast := s.WasReplaced || !s.Replaced.IsZero() || !s.Forgotten.IsZero()
	return !hasMembers && !hasPast
}

// PlaceOf returns the place of the member with a value.
func (s *Slot) PlaceOf(value string) Place {
	return Place{ID: s.record.ID, Type: s.record.Type, Slot: s.Name, Value: value}
}

// LastChange returns the stamp of the event that had the last word on a member.
func (s *Slot) LastChange(m Member) Stamp {
	if m.Edited {
		return m.LastEdit.Last()
	}
	return s.Replaced.Last()
}

// Get returns a member, which is Unknown if the slot does not have it.
func (s *Slot) Get(value string) Member {
	members := *s.membersNear(value)
	if i, found := findMember(members, value); found {
		return members[i]
	}
	return Member{Value: value}
}

// Put stores a member, and keeps the reverse index and the dead letters' lists in step with it.
func (s *Slot) Put(m Member) {
	members := s.membersNear(m.Value)
	i, found := findMember(*members, m.Value)
	var old Member
	if found {
		old = (*members)[i]
	}
	edit := s.record.edit
	edit.queueIndexChange(s, old, m)
	m = edit.updateWatchers(s, old, m)

	s.size += m.size() - old.size()
	switch {
	case found && m.isEmpty():
		*members = slices.Delete(*members, i, i+1)
	case found:
		(*members)[i] = m
	case !m.isEmpty():
		*members = slices.Insert(*members, i, m)
	}
}

// Forget makes a member Unknown. It leaves no tombstone.
func (s *Slot) Forget(value string) { s.Put(Member{Value: value}) }

// All returns a copy of every member, sorted.
func (s *Slot) All() []Member {
	if !s.Paged() {
		return slices.Clone(s.inline)
	}
	return s.membersOf(s.allPageNumbers())
}

// Values returns the values of the members that are Present, sorted.
func (s *Slot) Values() []string {
	members := s.inline
	if s.Paged() {
		members = s.All()
	}
	var values []string
	for _, m := range members {
		if m.State == Present {
			values = append(values, m.Value)
		}
	}
	return values
}

func findMember(members []Member, value string) (index int, found bool) {
	return slices.BinarySearchFunc(members, value, func(m Member, value string) int {
		return strings.Compare(m.Value, value)
	})
}
