package record

import "slices"

// trailSize is how much of its trail a record holds before that becomes a page.
const trailSize = 1 << 10

// trail is what each event did to a resource, so that its history costs what its own events cost.
type trail struct {
	pages  uint64
	recent []byte
}

// Step is one message of the log in a trail. One with many changes takes several.
type HistoryEntry struct {
	Sequence uint64
	// Status is empty for an event that applied.
	Status, Reason, Detail string
	// Added and Removed are tuples, in the form of the members of Grants.
	Added, Removed []string
}

func (s *HistoryEntry) layout(c *codec) {
	c.number(&s.Sequence)
	if noted := s.Status+s.Reason+s.Detail != ""; c.flag(&noted) {
		c.text(&s.Status)
		c.text(&s.Reason)
		c.text(&s.Detail)
	}
	list(c, &s.Added, c.text)
	list(c, &s.Removed, c.text)
}

func (c *codec) flag(flag *bool) bool {
	c.flags(flag)
	return *flag
}

// Note appends a step to the trail.
func (r *Record) AppendHistory(step HistoryEntry) {
	for more := true; more; more = len(step.Added)+len(step.Removed) > 0 {
		part, room := step, maxChunk/2
		take := func(tuples *[]string) (taken []string) {
			n := 0
			for ; n < len(*tuples) && room > 0; n++ {
				room -= len((*tuples)[n])
			}
			taken, *tuples = (*tuples)[:n], (*tuples)[n:]
			return taken
		}
		part.Removed = take(&step.Removed)
		part.Added = take(&step.Added)
		c := codec{data: slices.Grow(slices.Clip(r.trail.recent), maxChunk/2-room+16)}
		part.layout(&c)
		if r.trail.recent = c.data; len(c.data) > trailSize {
			r.edit.Write(HistoryPages.numbered(r.ID, r.trail.pages), append([]byte{version}, c.data...))
			r.trail = trail{pages: r.trail.pages + 1}
		}
	}
}

// Trail returns the steps that have not been trimmed, oldest first, one for each message.
// It reads about as many of the newest pages as it is told, or all for 0.
func (r *Record) History(newest int) (steps []HistoryEntry) {
	const pagesAtOnce = 64
	pages := [][]byte{append([]byte{version}, r.trail.recent...)}
	for n := r.trail.pages; n > 0 && len(pages[len(pages)-1]) > 0 && (newest == 0 || len(pages) <= newest); {
		var keys []string
		for ; n > 0 && len(keys) < pagesAtOnce; n-- {
			keys = append(keys, HistoryPages.numbered(r.ID, n-1))
		}
		pages = append(pages, r.edit.Read(keys...)...)
	}
	for _, data := range slices.Backward(pages) {
		parts, err := DecodeHistoryPage(data)
		r.edit.fail(r.ID, err)
		for _, part := range parts {
			if last := len(steps) - 1; last >= 0 && steps[last].Sequence == part.Sequence {
				steps[last].Added, steps[last].Removed = append(steps[last].Added, part.Added...), append(steps[last].Removed, part.Removed...)
			} else {
				steps = append(steps, part)
			}
		}
	}
	return steps
}

// Steps decodes a page of a trail.
func DecodeHistoryPage(page []byte) (steps []HistoryEntry, err error) {
	err = read(page, func(c *codec) {
		for len(c.data) > 0 {
			steps = append(steps, HistoryEntry{})
			steps[len(steps)-1].layout(c)
		}
	})
	return steps, err
}
