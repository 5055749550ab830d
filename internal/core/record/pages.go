package record

import (
	"cmp"
	"maps"
	"math/bits"
	"slices"
	"strings"

	"github.com/cespare/xxhash/v2"
)

// A large slot is a linear hash table. A member's hash picks its page, and the table grows by
// splitting one page at a time, so the millionth member costs what the first did.

// These are sums of the members' sizes.
const (
	pageSize = 1 << 10
	// A slot moves to pages once it passes one of these. The last two are small,
	// because whoever reads the records for their tuples has to read these slots too.
	maxInlineTuples      = 2 << 10
	maxInlineSeenEvents  = 200
	maxInlineBookkeeping = 640
)

// maxTombstones bounds a slot that has to stay in its record, as an attribute does.
const maxTombstones = 1024

// Paged reports whether the members are outside the record.
func (s *Slot) Paged() bool { return s.pageCount > 0 }

// class returns that of the slot's pages, or Records for a slot that never has any.
func (s *Slot) class() Class {
	switch {
	case HoldsTuples(s.Name):
		return TuplePages
	case IsField(s.Name):
		return Records
	}
	return BookkeepingPages
}

func (s *Slot) maxInlineSize() uint64 {
	switch {
	case HoldsTuples(s.Name):
		return maxInlineTuples
	case s.Name == SeenEvents:
		return maxInlineSeenEvents
	}
	return maxInlineBookkeeping
}

func (s *Slot) pageKey(number uint64) string {
	return s.class().numberedKey(s.record.ID+"#"+s.Name, number)
}

// pageOf takes as many low bits of a hash as the pages need. If that names
// a page which has not been split off yet, it takes one bit fewer.
func pageOf(hash, pageCount uint64) uint64 {
	powerOfTwo := uint64(1) << bits.Len64(pageCount-1)
	if number := hash % powerOfTwo; number < pageCount {
		return number
	}
	return hash % (powerOfTwo / 2)
}

func (s *Slot) pageNumber(value string) uint64 {
	return pageOf(xxhash.Sum64String(value), s.pageCount)
}

func (s *Slot) allPageNumbers() []uint64 {
	numbers := make([]uint64, s.pageCount)
	for i := range numbers {
		numbers[i] = uint64(i)
	}
	return numbers
}

// membersNear returns the sorted list in which a value is, or belongs.
func (s *Slot) membersNear(value string) *[]Member {
	if !s.Paged() {
		return &s.inline
	}
	number := s.pageNumber(value)
	s.loadPages([]uint64{number})
	return s.loaded[number]
}

// Load reads at once the pages that Get and Put would read one by one.
func (s *Slot) Load(values []string) {
	if !s.Paged() {
		return
	}
	numbers := make([]uint64, len(values))
	for i, value := range values {
		numbers[i] = s.pageNumber(value)
	}
	slices.Sort(numbers)
	s.loadPages(slices.Compact(numbers))
}

func (s *Slot) loadPages(numbers []uint64) {
	var missing []uint64
	var keys []string
	for _, number := range numbers {
		if s.loaded[number] == nil {
			missing = append(missing, number)
			keys = append(keys, s.pageKey(number))
		}
	}
	edit := s.record.edit
	for i, data := range edit.Read(keys...) {
		var p page
		edit.fail(keys[i], p.decode(data))
		s.setPage(missing[i], p.members)
	}
}

func (s *Slot) setPage(number uint64, members []Member) {
	if s.loaded == nil {
		s.loaded = map[uint64]*[]Member{}
	}
	s.loaded[number] = &members
}

// membersOf returns a copy of the members of some pages, sorted.
func (s *Slot) membersOf(numbers []uint64) []Member {
	s.loadPages(numbers)
	var members []Member
	for _, number := range numbers {
		members = append(members, *s.loaded[number]...)
	}
	slices.SortFunc(members, func(a, b Member) int { return strings.Compare(a.Value, b.Value) })
	return members
}

// flush fits the number of pages to the members, and writes the pages that were read.
func (s *Slot) flush() {
	if s.class() == Records {
		s.forgetOldTombstones()
		return
	}
	var needed uint64
	if s.size > s.maxInlineSize() {
		needed = (s.size + pageSize - 1) / pageSize
	}
	// Shrinking reads every page, so it waits for an event that has done that anyway.
	shrinks := needed < s.pageCount && needed <= s.pageCount/4 && uint64(len(s.loaded)) == s.pageCount
	if needed > s.pageCount || shrinks {
		s.resize(needed)
	}
	for number, members := range s.loaded {
		p := page{typeName: s.record.Type, members: *members}
		s.record.edit.Write(s.pageKey(number), p.encode())
	}
}

// resize takes out the members that may have to move, changes the number of pages, and puts them back.
func (s *Slot) resize(pageCount uint64) {
	moving := s.inline
	if s.Paged() {
		emptied := s.pagesAffectedBy(pageCount)
		moving = s.membersOf(emptied)
		for _, number := range emptied {
			s.setPage(number, nil)
		}
	}
	for number := s.pageCount; number < pageCount; number++ {
		s.setPage(number, nil)
	}
	s.inline = nil
	s.pageCount = pageCount
	for _, m := range moving {
		members := s.membersNear(m.Value)
		*members = append(*members, m)
	}
}

// pagesAffectedBy returns the pages that may lose members if the slot gets another number of pages.
func (s *Slot) pagesAffectedBy(pageCount uint64) []uint64 {
	if pageCount < s.pageCount {
		return s.allPageNumbers()
	}
	split := map[uint64]bool{}
	for added := s.pageCount; added < pageCount; added++ {
		split[pageOf(added, s.pageCount)] = true
	}
	return slices.Collect(maps.Keys(split))
}

// forgetOldTombstones folds the oldest into one watermark, so that a late add still yields to them.
func (s *Slot) forgetOldTombstones() {
	if len(s.inline) <= maxTombstones {
		return
	}
	tombstones := slices.DeleteFunc(s.All(), func(m Member) bool { return m.State == Present || m.State == Deferred })
	slices.SortStableFunc(tombstones, func(a, b Member) int {
		return cmp.Compare(a.LastEdit.Position, b.LastEdit.Position)
	})
	for _, m := range tombstones[:max(0, len(tombstones)-maxTombstones)] {
		s.Forgotten = s.Forgotten.With(m.LastEdit.Last())
		s.Forget(m.Value)
	}
}
