package translator

import (
	"slices"
	"strings"
)

// Limits on a record, which must fit in one NATS message.
const (
	maxRecordSize = 512 << 10
	// A relation past either of these is read from SpiceDB when it is needed.
	maxInlineSubjects = 128
	maxInlineSize     = 8 << 10
	// remembered is how many events a record can recognise again.
	remembered = 16
)

// Slots that are not relations. No relation starts with these characters.
const (
	homeSlot        = ".home"
	actionsSlot     = ".actions"
	specifiersSlot  = ".specifiers"
	nameSlot        = ".name"
	managerSlot     = ".manager"
	attributePrefix = "@"
)

// record is what the log has said about one resource.
type record struct {
	// complete says that the resource had no tuples when the record began.
	complete bool
	deleted  bool
	// Log positions of the last create, delete and return from a delete.
	createdAt, deletedAt, revivedAt uint64
	births, deaths                  marks
	deathTime                       int64
	// birthPrint outlives seen, because a repeated create would undo the most.
	birthPrint uint64
	seen       []uint64
	slots      []*slot // sorted by name
	// roles lists the v1 roles that live here. One with no action has no tuple to be found by.
	roles            []string
	created, updated signature
}

type signature struct {
	actor string
	time  int64
}

// slot is one relation, attribute, or part of a role or binding.
type slot struct {
	name   string
	values []string // sorted
	// set says that the log has replaced the slot, and not only added or removed.
	set bool
	// large says that values was dropped for its size.
	large bool
	// list says that an attribute is a set, even with one value.
	list      bool
	changedAt uint64
	order
}

func isRelation(slotName string) bool {
	return slotName[0] != '.' && slotName[0] != attributePrefix[0]
}

func (r *record) index(name string) (int, bool) {
	return slices.BinarySearchFunc(r.slots, name, func(s *slot, name string) int { return strings.Compare(s.name, name) })
}

// peek returns a copy of a slot, empty if the record has none.
func (r *record) peek(name string) slot {
	if i, found := r.index(name); found {
		return *r.slots[i]
	}
	return slot{name: name}
}

func (r *record) slot(name string) *slot {
	i, found := r.index(name)
	if !found {
		r.slots = slices.Insert(r.slots, i, &slot{name: name})
	}
	return r.slots[i]
}

func (r *record) single(name string) string {
	if values := r.peek(name).values; len(values) > 0 {
		return values[0]
	}
	return ""
}

// home is the resource that a role or binding lives on.
func (r *record) home() Object {
	home, _ := parseSubject(r.single(homeSlot))
	return home
}

// knows reports whether a slot's values are all the subjects that it has.
func (r *record) knows(s *slot) bool { return !s.large && (s.set || r.complete) }

func (r *record) hasSeen(fingerprint uint64) bool {
	return fingerprint != 0 && (fingerprint == r.birthPrint || slices.Contains(r.seen, fingerprint))
}

func (r *record) remember(fingerprint uint64) {
	if fingerprint != 0 {
		r.seen = append(r.seen[max(0, len(r.seen)-remembered+1):], fingerprint)
	}
}

func (s *slot) store(values []string) {
	size := 0
	for _, value := range values {
		size += len(value)
	}
	s.large = isRelation(s.name) && (len(values) > maxInlineSubjects || size > maxInlineSize)
	if s.values = values; s.large {
		s.values = nil
	}
}

func union(a, b []string) []string { return sortedSet(slices.Concat(a, b)) }

func sortedSet(values []string) []string {
	slices.Sort(values)
	return slices.Compact(values)
}

// without returns the values that the sorted list drop does not have.
func without(values, drop []string) []string {
	return slices.DeleteFunc(slices.Clone(values), func(value string) bool {
		_, found := slices.BinarySearch(drop, value)
		return found
	})
}
