package record

import (
	"bytes"
	"fmt"
	"slices"
)

// Source returns the stored value of each key. An empty one is the same as none.
type Source func(keys ...string) ([][]byte, error)

// Edit is a change to the state in the making. Nothing that it does reaches its Source.
//
// It keeps the first error, and Err and Changes return that. Until then what could not be read
// looks absent, so a caller can work on without checks, but must discard the result after an error.
type Edit struct {
	// Position is that of the event that is being applied.
	Position uint64
	// Released lists what dead letters no longer leave standing because of this edit.
	Released []Release

	source  Source
	entries map[string]*entry
	// firstEntries backs the few keys that most edits have, which saves an allocation for each.
	firstEntries [4]entry
	indexChanges []indexChange
	err          error
}

// entry is what an edit has of one key.
type entry struct {
	wasRead bool
	stored  []byte
	// written is nil until the key is set, and empty if it is removed.
	written []byte
	// changing is the record that Get returned. It is encoded when the edit ends.
	changing *Record
	// peeked is the record that Peek returned. It is never encoded.
	peeked *Record
}

func (e *entry) value() []byte {
	if e.written != nil {
		return e.written
	}
	return e.stored
}

// NewEdit starts a change.
func NewEdit(source Source) *Edit {
	return &Edit{source: source, entries: map[string]*entry{}}
}

// SourceOf returns a Source that has only these values.
func SourceOf(values map[string][]byte) Source {
	return func(keys ...string) ([][]byte, error) {
		found := make([][]byte, len(keys))
		for i, key := range keys {
			found[i] = values[key]
		}
		return found, nil
	}
}

// Over returns the value of each key: the one above if that is not nil, or else the one below.
func Over(keys []string, above func(key string) []byte, below Source) ([][]byte, error) {
	isAbove := func(key string) bool { return above(key) != nil }
	if !slices.ContainsFunc(keys, isAbove) {
		return below(keys...)
	}
	fromBelow, err := below(slices.DeleteFunc(slices.Clone(keys), isAbove)...)
	if err != nil {
		return nil, err
	}
	values := make([][]byte, len(keys))
	for i, key := range keys {
		values[i] = above(key)
		if values[i] == nil {
			values[i] = fromBelow[0]
			fromBelow = fromBelow[1:]
		}
	}
	return values, nil
}

// Parse reads a record by itself. Its paged slots look empty.
func Parse(id string, data []byte) (*Record, error) {
	r := &Record{ID: id, edit: NewEdit(SourceOf(nil))}
	return r, r.decode(data)
}

// Reset undoes all that has been done. Records that were got before must be got again.
func (e *Edit) Reset() {
	for _, entry := range e.entries {
		entry.written = nil
		entry.changing = nil
		entry.peeked = nil
	}
	e.indexChanges = nil
	e.Released = nil
}

// Err returns the first error so far.
func (e *Edit) Err() error { return e.err }

func (e *Edit) fail(key string, err error) {
	if e.err == nil && err != nil {
		e.err = fmt.Errorf("%s: %w", key, err)
	}
}

func (e *Edit) entry(key string) *entry {
	found := e.entries[key]
	if found != nil {
		return found
	}
	if count := len(e.entries); count < len(e.firstEntries) {
		found = &e.firstEntries[count]
	} else {
		found = &entry{}
	}
	e.entries[key] = found
	return found
}

// Load reads at once the keys that Get would read one by one.
func (e *Edit) Load(keys []string) {
	var missing []string
	for i, key := range keys {
		entry := e.entry(key)
		if !entry.wasRead && entry.written == nil {
			entry.wasRead = true
			missing = append(slices.Grow(missing, len(keys)-i), key)
		}
	}
	if len(missing) == 0 || e.err != nil {
		return
	}
	values, err := e.source(missing...)
	if err != nil {
		e.err = err
		return
	}
	for i, value := range values {
		e.entries[missing[i]].stored = value
	}
}

// Read returns the value of each key, as Write has left it.
func (e *Edit) Read(keys ...string) [][]byte {
	e.Load(keys)
	values := make([][]byte, len(keys))
	for i, key := range keys {
		values[i] = e.entries[key].value()
	}
	return values
}

// Write sets a key. An empty value removes it.
func (e *Edit) Write(key string, value []byte) {
	if value == nil {
		value = []byte{}
	}
	entry := e.entry(key)
	entry.written = value
	entry.peeked = nil
}

// Get returns a resource's record, to read or to change.
func (e *Edit) Get(id string) *Record {
	entry := e.entry(id)
	if entry.changing == nil {
		entry.changing = e.decode(id, entry)
		entry.peeked = nil
	}
	return entry.changing
}

// Peek is Get for a record that is only read, so that Changes need not encode it.
func (e *Edit) Peek(id string) *Record {
	entry := e.entry(id)
	switch {
	case entry.changing != nil:
		return entry.changing
	case entry.peeked != nil:
		return entry.peeked
	}
	r := e.decode(id, entry)
	if e.staysDecoded(entry) {
		entry.peeked = r
	}
	return r
}

// Visit is Get for one change, to a record that is not used afterwards.
func (e *Edit) Visit(id string, change func(*Record)) {
	entry := e.entry(id)
	inUse := entry.changing != nil
	change(e.Get(id))
	if !inUse && !e.staysDecoded(entry) {
		e.encode(id, entry)
	}
}

// staysDecoded reports whether to keep a record in memory as it is. A decoded record
// takes ten times the room of its bytes, and one event can name 40,000 subjects.
func (e *Edit) staysDecoded(entry *entry) bool {
	const many = 1000
	return len(e.entries) < many || HasPages(entry.value())
}

// Absent reports that there is no such record. It spares Peek's allocations
// for the records that nearly every event looks for, and nearly none finds.
func (e *Edit) Absent(id string) bool {
	e.Load([]string{id})
	entry := e.entries[id]
	return entry.changing == nil && len(entry.value()) == 0
}

func (e *Edit) decode(id string, entry *entry) *Record {
	e.Load([]string{id})
	r := &Record{ID: id, edit: e}
	e.fail(id, r.decode(entry.value()))
	return r
}

func (e *Edit) encode(id string, entry *entry) {
	for _, s := range entry.changing.slots {
		s.flush()
	}
	e.Write(id, entry.changing.encode())
	entry.changing = nil
}

// Changes ends the edit, and returns the keys whose values differ. A key that was removed has an empty one.
func (e *Edit) Changes() (map[string][]byte, error) {
	e.updateIndex()
	for id, entry := range e.entries {
		if entry.changing != nil {
			e.encode(id, entry)
		}
	}
	changes := map[string][]byte{}
	for key, entry := range e.entries {
		unchanged := entry.written == nil || entry.wasRead && bytes.Equal(entry.stored, entry.written)
		if !unchanged {
			changes[key] = entry.written
		}
	}
	return changes, e.err
}
