package record

import (
	"cmp"
	"maps"
	"math/bits"
	"slices"
	"strings"

	"github.com/cespare/xxhash/v2"
)

// A large slot is a linear hash table: it grows by splitting one page at a
// time, so that the millionth member costs what the first did.
const (
	pageSize        = 1 << 10
	maxInlineTuples = 2 << 10
	// These are small, because whoever reads the records for their tuples reads this too.
	maxInlineSeen   = 200
	maxInlineMemory = 640
	// maxTombstones bounds a slot that must stay in its record, as an attribute must.
	maxTombstones = 1024
)

func (s *Slot) class() Class {
	switch {
	case HoldsTuples(s.Name):
		return TuplePages
	case !IsField(s.Name):
		return BookkeepingPages
	}
	return Records
}

func (s *Slot) pageKey(n uint64) string { return s.class().numbered(s.record.ID+"#"+s.Name, n) }

func pageOf(hash, pages uint64) uint64 {
	span := uint64(1) << bits.Len64(pages-1)
	if n := hash % span; n < pages {
		return n
	}
	return hash % (span / 2)
}

func (s *Slot) pageFor(value string) *[]Member {
	if s.pages == 0 {
		return &s.inline
	}
	n := pageOf(xxhash.Sum64String(value), s.pages)
	s.load([]uint64{n})
	return s.loaded[n]
}

// Load reads at once the pages that Get and Put would read one by one.
func (s *Slot) Load(values []string) { s.load(s.pagesFor(values)) }

func (s *Slot) pagesFor(values []string) (numbers []uint64) {
	for i := 0; s.pages > 0 && i < len(values); i++ {
		numbers = append(numbers, pageOf(xxhash.Sum64String(values[i]), s.pages))
	}
	slices.Sort(numbers)
	return slices.Compact(numbers)
}

func (s *Slot) allPages() []uint64 {
	numbers := make([]uint64, s.pages)
	for i := range numbers {
		numbers[i] = uint64(i)
	}
	return numbers
}

func (s *Slot) load(numbers []uint64) {
	var keys []string
	var missing []uint64
	for _, n := range numbers {
		if s.loaded[n] == nil {
			keys, missing = append(keys, s.pageKey(n)), append(missing, n)
		}
	}
	if s.loaded == nil && len(keys) > 0 {
		s.loaded = map[uint64]*[]Member{}
	}
	for i, data := range s.record.edit.Read(keys...) {
		var p page
		s.record.edit.fail(keys[i], p.decode(data))
		s.loaded[missing[i]] = &p.members
	}
}

func (s *Slot) gather(numbers []uint64) (members []Member) {
	s.load(numbers)
	for _, n := range numbers {
		members = append(members, *s.loaded[n]...)
	}
	slices.SortFunc(members, func(a, b Member) int { return strings.Compare(a.Value, b.Value) })
	return members
}

// flush fits the number of pages to the members, and writes the pages that changed.
func (s *Slot) flush() {
	limit := uint64(maxInlineTuples)
	switch s.class() {
	case Records:
		s.forgetOldTombstones()
		return
	case BookkeepingPages:
		if limit = maxInlineMemory; s.Name == SeenEvents {
			limit = maxInlineSeen
		}
	}
	need := (s.size + pageSize - 1) / pageSize
	if s.size <= limit {
		need = 0
	}
	// Shrinking reads every page, so it waits for an event that has done that anyway.
	if need > s.pages || need < s.pages && need <= s.pages/4 && uint64(len(s.loaded)) == s.pages {
		s.resize(need)
	}
	for n, members := range s.loaded {
		s.record.edit.Write(s.pageKey(n), (&page{s.record.Type, *members}).encode())
	}
}

func (s *Slot) resize(pages uint64) {
	moving := s.inline
	if s.pages > 0 {
		sources := map[uint64]bool{}
		for n := s.pages; n < pages; n++ {
			sources[pageOf(n, s.pages)] = true
		}
		numbers := slices.Collect(maps.Keys(sources))
		if pages < s.pages {
			numbers = s.allPages()
		}
		moving = s.gather(numbers)
		for _, n := range numbers {
			s.loaded[n] = new([]Member)
		}
	}
	if s.loaded == nil {
		s.loaded = map[uint64]*[]Member{}
	}
	for n := s.pages; n < pages; n++ {
		s.loaded[n] = new([]Member)
	}
	s.inline, s.pages = nil, pages
	for _, m := range moving {
		members := s.pageFor(m.Value)
		*members = append(*members, m)
	}
}

func (s *Slot) forgetOldTombstones() {
	if len(s.inline) <= maxTombstones {
		return
	}
	tombstones := slices.DeleteFunc(s.All(), func(m Member) bool { return m.State == Present || m.State == Deferred })
	slices.SortStableFunc(tombstones, func(a, b Member) int { return cmp.Compare(a.LastEdit.Position, b.LastEdit.Position) })
	for _, m := range tombstones[:max(0, len(tombstones)-maxTombstones)] {
		s.Forgotten = s.Forgotten.With(m.LastEdit.Last())
		s.Put(Member{Value: m.Value})
	}
}
