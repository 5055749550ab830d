package record

import (
	"slices"
	"strings"
)

// State is what the log last said of a member.
type State uint8

// The states.
const (
	// Unknown is a member that the log has not spoken of. Another writer may have its tuple.
	Unknown State = iota
	Removed
	Present
	// Latent waits for a create with a lower sequence, which has not come and may never.
	Deferred
)

// maxLetters bounds a member, under a producer that repeats one mistake for ever.
const maxLetters = 1024

// Member is one value of a slot.
type Member struct {
	Value string
	State State
	// Linked says that the subject's own record lists this one among its holders.
	Indexed bool
	// Requested says that a write request added it.
	Requested bool
	// Edited says that an add or a remove had the last word, and not a replace.
	Edited   bool
	LastEdit Watermark
	// Letters are the dead letters that would have removed it.
	DeadLetters []uint64
	// Awaited says that they would have added it instead, as a ban.
	MissingBan bool
	// Caveat is its tuple's condition.
	Condition string
	// Given counts the rows that give it. Epoch names that count, which starts anew once anything else has removed the member.
	RowCounts  []RowCount
	CountEpoch uint64
}

// Given is how many rows give a member under one condition.
type RowCount struct {
	Condition string
	Rows      uint64
}

func (m Member) isEmpty() bool {
	return m.State == Unknown && m.LastEdit.IsZero() && len(m.DeadLetters) == 0
}

// size is roughly what the member takes when it is stored.
func (m Member) size() uint64 {
	if m.isEmpty() {
		return 0
	}
	size := len(m.Value) + 4 + 16*len(m.LastEdit.Sequences) + 4*len(m.DeadLetters) + len(m.Condition)
	for _, given := range m.RowCounts {
		size += len(given.Condition) + 4
	}
	return uint64(size)
}

// Slot is one relation, attribute, or part of a role or binding.
type Slot struct {
	Name string
	// Set says that the log has replaced the slot, and not only added or removed.
	WasReplaced bool
	// List says that an attribute is a set, even with one value.
	IsList bool
	// Lost says that format 1 dropped the members for their number.
	MembersLost bool
	Replaced    Watermark
	// Floor stands for adds and removes that are no longer known one by one.
	Forgotten Watermark

	record *Record
	// inline holds the members, sorted, while there are no pages.
	inline      []Member
	pages, size uint64
	loaded      map[uint64]*[]Member
}

func (s *Slot) isEmpty() bool {
	return s.size == 0 && s.pages == 0 && !s.WasReplaced && !s.MembersLost && s.Replaced.IsZero() && s.Forgotten.IsZero()
}

// Paged reports whether the members are outside the record.
func (s *Slot) Paged() bool { return s.pages > 0 }

// LastChange returns the stamp of the event that had the last word on a member.
func (s *Slot) LastChange(m Member) Stamp {
	if m.Edited {
		return m.LastEdit.Last()
	}
	return s.Replaced.Last()
}

func search(members []Member, value string) (int, bool) {
	return slices.BinarySearchFunc(members, value, func(m Member, value string) int { return strings.Compare(m.Value, value) })
}

// Get returns a member, which is Unknown if the slot does not have it.
func (s *Slot) Get(value string) Member {
	members := *s.pageFor(value)
	if i, found := search(members, value); found {
		return members[i]
	}
	return Member{Value: value}
}

// Put stores a member. One that is Unknown and remembers nothing takes no room.
func (s *Slot) Put(m Member) {
	members, old := s.pageFor(m.Value), Member{}
	i, found := search(*members, m.Value)
	if found {
		old = (*members)[i]
	}
	s.record.edit.changing(s, old, &m)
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

// Watch notes that a dead letter would have removed a member, or added one that is not there.
func (s *Slot) Watch(value string, letter uint64, awaited bool) {
	if m := s.Get(value); !slices.Contains(m.DeadLetters, letter) {
		m.MissingBan = awaited && m.State != Present
		m.DeadLetters = append(slices.Clone(m.DeadLetters[max(0, len(m.DeadLetters)-maxLetters+1):]), letter)
		s.Put(m)
	}
}

// All returns a copy of every member, sorted.
func (s *Slot) All() []Member {
	if s.pages == 0 {
		return slices.Clone(s.inline)
	}
	return s.gather(s.allPages())
}

// Values returns the values of the members that are present, sorted.
func (s *Slot) Values() (values []string) {
	members := s.inline
	if s.pages > 0 {
		members = s.All()
	}
	for _, m := range members {
		if m.State == Present {
			values = append(values, m.Value)
		}
	}
	return values
}
