package record

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"
)

// Source returns the value of each key. An empty one is the same as none.
type Source func(keys ...string) ([][]byte, error)

// Edit is a change to the state in the making. It keeps the first error of its
// source, and Changes returns it; until then what could not be read looks absent.
type Edit struct {
	// Position is that of the event that is being applied.
	Position uint64
	// Released lists the members that have gone, of those that a dead letter would have removed.
	Released []Release

	source Source
	keys   map[string]*held
	// first holds the few keys that most edits have, in one allocation.
	first [4]held
	links []link
	err   error
}

// held is what an edit has of one key.
type held struct {
	stored []byte
	read   bool
	// written is nil until the key is set.
	written []byte
	// got is encoded when the edit ends, and peeked never.
	got, peeked *Record
}

func (h *held) value() []byte {
	if h.written != nil {
		return h.written
	}
	return h.stored
}

// Release says that a dead letter no longer leaves a tuple standing.
type Release struct {
	DeadLetter uint64
	Place
	// Awaited says that the tuple has come, where others go.
	MissingBan bool
}

type link struct {
	subject, slot string
	holder        Member
}

// NewEdit starts a change.
func NewEdit(source Source) *Edit {
	return &Edit{source: source, keys: map[string]*held{}}
}

// Reset undoes all that has been done. Records that were got before must be got again.
func (e *Edit) Reset() {
	for _, h := range e.keys {
		h.written, h.got, h.peeked = nil, nil, nil
	}
	e.links, e.Released = nil, nil
}

// Err returns the first error so far.
func (e *Edit) Err() error { return e.err }

func (e *Edit) fail(key string, err error) {
	if e.err == nil && err != nil {
		e.err = fmt.Errorf("%s: %w", key, err)
	}
}

func (e *Edit) hold(key string) *held {
	h := e.keys[key]
	if h == nil {
		if n := len(e.keys); n < len(e.first) {
			h = &e.first[n]
		} else {
			h = &held{}
		}
		e.keys[key] = h
	}
	return h
}

// Load reads at once the keys that Get would read one by one.
func (e *Edit) Load(keys []string) {
	var missing []string
	for i, key := range keys {
		if h := e.hold(key); !h.read && h.written == nil {
			h.read, missing = true, append(slices.Grow(missing, len(keys)-i), key)
		}
	}
	if len(missing) > 0 && e.err == nil {
		var values [][]byte
		if values, e.err = e.source(missing...); e.err == nil {
			for i, value := range values {
				e.keys[missing[i]].stored = value
			}
		}
	}
}

// Read returns the value of each key, as Write has left it.
func (e *Edit) Read(keys ...string) [][]byte {
	e.Load(keys)
	values := make([][]byte, len(keys))
	for i, key := range keys {
		values[i] = e.keys[key].value()
	}
	return values
}

// Write sets a key. An empty value removes it.
func (e *Edit) Write(key string, value []byte) {
	if value == nil {
		value = []byte{}
	}
	h := e.hold(key)
	h.written, h.peeked = value, nil
}

// Get returns a resource's record, to read or to change.
func (e *Edit) Get(id string) *Record {
	h := e.hold(id)
	if h.got == nil {
		h.got, h.peeked = e.decode(id, h), nil
	}
	return h.got
}

// Peek is Get for a record that is only read, so that Changes need not encode it.
func (e *Edit) Peek(id string) *Record {
	h := e.hold(id)
	r := cmp.Or(h.got, h.peeked)
	if r == nil {
		if r = e.decode(id, h); e.keeps(h) {
			h.peeked = r
		}
	}
	return r
}

// Visit is Get for one change, to a record that is not used afterwards.
func (e *Edit) Visit(id string, change func(*Record)) {
	h := e.hold(id)
	inUse := h.got != nil
	if change(e.Get(id)); !inUse && !e.keeps(h) {
		e.store(id, h)
	}
}

// keeps reports whether a record should stay decoded. That takes ten times the memory, and one event can name 40,000.
func (e *Edit) keeps(h *held) bool {
	const many = 1000
	return len(e.keys) < many || HasPages(h.value())
}

func (e *Edit) store(id string, h *held) {
	for _, s := range h.got.slots {
		s.flush()
	}
	e.Write(id, h.got.encode())
	h.got = nil
}

// Absent reports that there is no such record, which costs less to learn than Peek does.
func (e *Edit) Absent(id string) bool {
	e.Load([]string{id})
	h := e.keys[id]
	return h.got == nil && len(h.value()) == 0
}

func (e *Edit) decode(id string, h *held) *Record {
	e.Load([]string{id})
	r := &Record{ID: id, edit: e}
	e.fail(id, r.decode(h.value()))
	return r
}

// changing keeps the holders and the dead letters in step with a member.
func (e *Edit) changing(s *Slot, old Member, m *Member) {
	r := s.record
	if was, is := old.Indexed && old.State == Present, m.Indexed && m.State == Present; was != is {
		l := link{SubjectID(m.Value), holdersPrefix + r.Type + "." + s.Name, Member{Value: r.ID}}
		if is {
			l.holder.State, l.holder.LastEdit.Position = Present, e.Position
		}
		e.links = append(e.links, l)
	}
	switch {
	// A ban is awaited until it comes, or its resource goes.
	case old.MissingBan && m.State != Present && !r.Deleted:
		if len(m.DeadLetters) == 0 {
			m.DeadLetters, m.MissingBan = old.DeadLetters, true
		}
		return
	case old.MissingBan:
	case m.State == Present && (old.State != Present || old.Condition == m.Condition), m.MissingBan, m.State == Unknown && old.State == Unknown && len(m.DeadLetters) > 0:
		return
	}
	for _, letter := range old.DeadLetters {
		e.Released = append(e.Released, Release{letter, Place{r.ID, r.Type, s.Name, m.Value}, old.MissingBan})
	}
	m.DeadLetters, m.MissingBan = nil, false
}

// link brings the holders up to date. It is put off, so that many subjects take two reads.
func (e *Edit) link() {
	links := e.links
	if e.links = nil; len(links) == 0 {
		return
	}
	keys := make([]string, len(links))
	for i, l := range links {
		keys[i] = l.subject
	}
	e.Load(keys)
	keys = keys[:0]
	for _, l := range links {
		s := e.Peek(l.subject).Slot(l.slot)
		for _, n := range s.pagesFor([]string{l.holder.Value}) {
			keys = append(keys, s.pageKey(n))
		}
	}
	e.Load(keys)
	for _, l := range links {
		e.Visit(l.subject, func(r *Record) { r.Slot(l.slot).Put(l.holder) })
	}
}

// Changes ends the edit, and passes on the keys whose values differ. A key that was removed has an empty one.
func (e *Edit) Changes(each func(key string, value []byte)) error {
	e.link()
	for id, h := range e.keys {
		if h.got != nil {
			e.store(id, h)
		}
	}
	for key, h := range e.keys {
		if h.written != nil && (!h.read || !bytes.Equal(h.stored, h.written)) {
			each(key, h.written)
		}
	}
	return e.err
}

// Parse reads a record by itself. Its paged slots look empty.
func Parse(id string, data []byte) (*Record, error) {
	r := &Record{ID: id, edit: NewEdit(func(keys ...string) ([][]byte, error) { return make([][]byte, len(keys)), nil })}
	return r, r.decode(data)
}

// Members passes on the members in one value of the state that stand for tuples, in any state.
func EachTupleMember(key string, data []byte, each func(Place, Member)) error {
	switch class, name := SplitKey(key); class {
	case TuplePages:
		var p page
		err := p.decode(data)
		id, slot := splitPageKey(name)
		for _, m := range p.members {
			each(Place{id, p.kind, slot, m.Value}, m)
		}
		return err
	case Records:
		r := Record{ID: key}
		err := r.decode(data)
		for _, s := range slices.DeleteFunc(r.slots, func(s *Slot) bool { return !HoldsTuples(s.Name) }) {
			for _, m := range s.inline {
				each(Place{key, r.Type, s.Name, m.Value}, m)
			}
		}
		return err
	}
	return nil
}
