package record

import "slices"

// maxRecentHistory is how many bytes of history a record holds before they become a page.
const maxRecentHistory = 1 << 10

// history is what each event did to a resource. With it, relsync history need not search the log.
type history struct {
	pageCount uint64
	// recent holds the encoded entries that are in no page yet.
	recent []byte
}

// HistoryEntry is what one message of the log did to a resource.
type HistoryEntry struct {
	// Position is the message's position in the log.
	Position uint64
	// Status is empty for an event that applied whole.
	Status, Reason, Detail string
	// Added and Removed are tuples, as EncodeTuple gives them.
	Added, Removed []string
}

// AppendHistory adds an entry. One with many tuples is stored in parts, so that no page is too large.
func (r *Record) AppendHistory(entry HistoryEntry) {
	const partSize = maxChunk / 2
	for {
		part := entry
		room := partSize
		part.Removed, entry.Removed, room = takeTuples(entry.Removed, room)
		part.Added, entry.Added, room = takeTuples(entry.Added, room)
		r.appendHistoryPart(part, partSize-room)
		if len(entry.Removed)+len(entry.Added) == 0 {
			return
		}
	}
}

// takeTuples takes tuples from the front until the room is used up.
func takeTuples(tuples []string, room int) (taken, rest []string, roomLeft int) {
	count := 0
	for count < len(tuples) && room > 0 {
		room -= len(tuples[count])
		count++
	}
	return tuples[:count], tuples[count:], room
}

func (r *Record) appendHistoryPart(part HistoryEntry, tupleBytes int) {
	// The recent bytes may be part of the stored value, which others read, so they are copied.
	c := codec{data: slices.Grow(slices.Clip(r.history.recent), tupleBytes+16)}
	part.layout(&c)
	if len(c.data) <= maxRecentHistory {
		r.history.recent = c.data
		return
	}
	r.edit.Write(HistoryPages.numberedKey(r.ID, r.history.pageCount), historyPage(c.data))
	r.history = history{pageCount: r.history.pageCount + 1}
}

func historyPage(entries []byte) []byte { return append([]byte{version}, entries...) }

// History returns the entries that have not been trimmed, oldest first, one for each message.
// It reads about as many of the newest pages as it is told, or all for 0.
func (r *Record) History(newestPages int) []HistoryEntry {
	var entries []HistoryEntry
	for _, data := range slices.Backward(r.historyPages(newestPages)) {
		parts, err := DecodeHistoryPage(data)
		r.edit.fail(r.ID, err)
		for _, part := range parts {
			last := len(entries) - 1
			if last < 0 || entries[last].Position != part.Position {
				entries = append(entries, part)
				continue
			}
			entries[last].Added = append(entries[last].Added, part.Added...)
			entries[last].Removed = append(entries[last].Removed, part.Removed...)
		}
	}
	return entries
}

// historyPages returns pages, newest first.
func (r *Record) historyPages(wanted int) [][]byte {
	const pagesAtOnce = 64
	pages := [][]byte{historyPage(r.history.recent)}
	for unread := r.history.pageCount; unread > 0; {
		// Compaction trims the oldest pages, so there is none before one that is gone.
		reachedTrimmed := len(pages[len(pages)-1]) == 0
		if reachedTrimmed || wanted != 0 && len(pages) > wanted {
			break
		}
		var keys []string
		for unread > 0 && len(keys) < pagesAtOnce {
			unread--
			keys = append(keys, HistoryPages.numberedKey(r.ID, unread))
		}
		pages = append(pages, r.edit.Read(keys...)...)
	}
	return pages
}

// DecodeHistoryPage returns the entries of one page. A message may have several.
func DecodeHistoryPage(data []byte) ([]HistoryEntry, error) {
	var entries []HistoryEntry
	err := decode(data, func(c *codec) {
		for len(c.data) > 0 {
			var entry HistoryEntry
			entry.layout(c)
			entries = append(entries, entry)
		}
	})
	return entries, err
}
