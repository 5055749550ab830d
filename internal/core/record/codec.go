package record

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/relsync/relsync/internal/core/names"
)

// A stored record or page is a version byte, then its fields in order, as
// varints and length-prefixed strings and lists.
const version = 2

// ErrDamaged means that a stored value is not one that relsync wrote.
var ErrDamaged = errors.New("the ledger record is damaged; run relsync replay")

// pagedFlag is a record's first flag, so that HasPages need decode nothing.
const pagedFlag = 1

// HasPages reports whether an event on this record may need more than the record.
func HasPages(data []byte) bool { return len(data) > 1 && data[0] == version && data[1]&pagedFlag != 0 }

// codec reads or writes, so that one description of the layout serves both.
type codec struct {
	reading bool
	data    []byte
	damaged bool
}

func (r *Record) layout(c *codec) {
	paged, changed := slices.ContainsFunc(r.slots, (*Slot).Paged), r.ChangedAt != 0
	if c.flags(&paged, &r.Known, &r.Complete, &r.Deleted, &r.HasCreate, &changed); changed {
		c.number(&r.ChangedAt)
	}
	c.text(&r.Type)
	c.number(&r.CreatedAt)
	c.number(&r.RestoredAt)
	c.history(&r.Deletes)
	c.time(&r.DeleteClock)
	list(c, &r.Format1Fingerprints, c.hash)
	list(c, &r.V1Roles, c.text)
	c.signature(&r.Created)
	c.signature(&r.Updated)
	list(c, &r.slots, func(s **Slot) {
		if c.reading {
			*s = &Slot{record: r}
		}
		c.slot(*s)
	})
	c.number(&r.trail.pages)
	c.bytes(&r.trail.recent)
}

func (c *codec) slot(s *Slot) {
	c.text(&s.Name)
	replaced, floored := !s.Replaced.IsZero(), !s.Forgotten.IsZero()
	c.flags(&s.WasReplaced, &s.IsList, &s.MembersLost, &replaced, &floored)
	if replaced {
		c.history(&s.Replaced)
	}
	if floored {
		c.history(&s.Forgotten)
	}
	c.number(&s.size)
	c.number(&s.pages)
	list(c, &s.inline, c.member)
	c.damaged = c.damaged || s.Name == "" || s.pages > 1<<32
}

func (c *codec) member(m *Member) {
	c.text(&m.Value)
	low, high, remembers, watched := m.State&1 != 0, m.State&2 != 0, !m.LastEdit.IsZero(), len(m.DeadLetters) > 0
	caveated, counted := m.Condition != "", m.CountEpoch != 0
	c.flags(&low, &high, &m.Indexed, &m.Requested, &m.Edited, &remembers, &watched, &m.MissingBan, &caveated, &counted)
	if m.State = 0; low {
		m.State |= 1
	}
	if high {
		m.State |= 2
	}
	if remembers {
		c.history(&m.LastEdit)
	}
	if watched {
		list(c, &m.DeadLetters, c.number)
	}
	if caveated {
		c.text(&m.Condition)
	}
	if counted {
		c.number(&m.CountEpoch)
		list(c, &m.RowCounts, func(given *RowCount) {
			c.text(&given.Condition)
			c.number(&given.Rows)
		})
	}
}

func (c *codec) history(h *Watermark) {
	c.number(&h.Position)
	if list(c, &h.Sequences, c.mark); len(h.Sequences) > 0 {
		c.flags(&h.Sequenced)
	}
}

func (c *codec) mark(m *Sequence) {
	c.hash(&m.Source)
	c.text(&m.Value)
}

func (c *codec) signature(s *Signature) {
	c.text(&s.Actor)
	c.time(&s.Time)
}

// encode returns nothing for a record that says nothing.
func (r *Record) encode() []byte {
	r.slots = slices.DeleteFunc(r.slots, (*Slot).isEmpty)
	size := 32 + len(r.Type) + len(r.trail.recent)
	for _, s := range r.slots {
		if size += len(s.Name) + 32; !s.Paged() {
			size += int(s.size)
		}
	}
	c := codec{data: append(make([]byte, 0, size), version)}
	if r.layout(&c); !slices.ContainsFunc(c.data[1:], func(b byte) bool { return b != 0 }) {
		return nil
	}
	return c.data
}

func (r *Record) decode(data []byte) error {
	layout := r.layout
	if len(data) > 0 && data[0] == 1 {
		layout = r.layoutOfFormat1
	}
	err := read(data, layout)
	if err != nil {
		r.slots = nil
	}
	return err
}

func read(data []byte, layout func(*codec)) error {
	switch {
	case len(data) == 0:
		return nil
	case data[0] > version:
		return fmt.Errorf("the ledger record has format %d and this relsync reads %d: %w", data[0], version, names.ErrNewerFormat)
	}
	c := codec{reading: true, data: data[1:]}
	if layout(&c); c.damaged || len(c.data) > 0 || data[0] == 0 {
		return ErrDamaged
	}
	return nil
}

// page is some members of a slot. It names the type, so that its tuples can be read without the record.
type page struct {
	kind    string
	members []Member
}

func (p *page) layout(c *codec) {
	c.text(&p.kind)
	list(c, &p.members, c.member)
}

func (p *page) encode() []byte {
	if len(p.members) == 0 {
		return nil
	}
	c := codec{data: append(make([]byte, 0, 2*pageSize), version)}
	p.layout(&c)
	return c.data
}

func (p *page) decode(data []byte) error { return read(data, p.layout) }

func (c *codec) take(n uint64) []byte {
	if n > uint64(len(c.data)) {
		c.damaged, c.data = true, nil
		return nil
	}
	taken := c.data[:n:n]
	c.data = c.data[n:]
	return taken
}

func (c *codec) number(n *uint64) {
	if !c.reading {
		c.data = binary.AppendUvarint(c.data, *n)
		return
	}
	value, size := binary.Uvarint(c.data)
	if size <= 0 {
		c.damaged, c.data = true, nil
		return
	}
	*n, c.data = value, c.data[size:]
}

func (c *codec) time(t *int64) {
	n := uint64(*t)
	c.number(&n)
	*t = int64(n)
}

func (c *codec) hash(n *uint64) {
	if !c.reading {
		c.data = binary.LittleEndian.AppendUint64(c.data, *n)
	} else if taken := c.take(8); len(taken) == 8 {
		*n = binary.LittleEndian.Uint64(taken)
	}
}

func (c *codec) flags(flags ...*bool) {
	var bits uint64
	for i, flag := range flags {
		if *flag {
			bits |= 1 << i
		}
	}
	c.number(&bits)
	for i, flag := range flags {
		*flag = bits&(1<<i) != 0
	}
}

func (c *codec) text(s *string) {
	length := uint64(len(*s))
	if c.number(&length); c.reading {
		*s = string(c.take(length))
	} else {
		c.data = append(c.data, *s...)
	}
}

func (c *codec) bytes(b *[]byte) {
	length := uint64(len(*b))
	if c.number(&length); c.reading {
		*b = c.take(length)
	} else {
		c.data = append(c.data, *b...)
	}
}

func list[T any](c *codec, items *[]T, item func(*T)) {
	length := uint64(len(*items))
	if c.number(&length); c.reading && length > 0 {
		if length > uint64(len(c.data)) {
			c.damaged, c.data = true, nil
			return
		}
		*items = make([]T, length)
	}
	for i := range *items {
		item(&(*items)[i])
	}
}
