package translator

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/relsync/relsync/internal/names"
)

// Record is what the log has said about one resource, in its stored form:
// a version byte, then the fields of record in order, as varints and
// length-prefixed strings and lists. Nil means that there is none.
type Record []byte

const recordVersion = 1

// codec reads or writes, so that one description of the layout serves both.
type codec struct {
	reading bool
	data    []byte
	damaged bool
}

func (r *record) layout(c *codec) {
	c.flags(&r.complete, &r.deleted)
	c.number(&r.createdAt)
	c.number(&r.deletedAt)
	c.number(&r.revivedAt)
	list(c, (*[]mark)(&r.births), c.mark)
	list(c, (*[]mark)(&r.deaths), c.mark)
	c.time(&r.deathTime)
	c.hash(&r.birthPrint)
	list(c, &r.seen, c.hash)
	list(c, &r.slots, c.slot)
	list(c, &r.roles, c.text)
	c.signature(&r.created)
	c.signature(&r.updated)
}

func (c *codec) slot(pointer **slot) {
	if c.reading {
		*pointer = &slot{}
	}
	s := *pointer
	c.text(&s.name)
	c.damaged = c.damaged || s.name == ""
	list(c, &s.values, c.text)
	c.flags(&s.set, &s.large, &s.list)
	c.number(&s.changedAt)
	list(c, (*[]mark)(&s.replaced), c.mark)
	list(c, (*[]mark)(&s.forgotten), c.mark)
	list(c, &s.edits, func(e *edit) {
		c.hash(&e.value)
		c.mark(&e.mark)
	})
}

func (c *codec) mark(m *mark) {
	c.hash(&m.source)
	c.text(&m.sequence)
}

func (c *codec) signature(s *signature) {
	c.text(&s.actor)
	c.time(&s.time)
}

func (r *record) encode() Record {
	c := codec{data: append(make([]byte, 0, 128), recordVersion)}
	r.layout(&c)
	return c.data
}

func (stored Record) decode() (*record, error) {
	r := &record{}
	if len(stored) == 0 {
		return r, nil
	}
	if stored[0] != recordVersion {
		return nil, fmt.Errorf("the ledger record has format %d and this relsync reads %d: %w", stored[0], recordVersion, names.ErrNewerFormat)
	}
	c := codec{reading: true, data: stored[1:]}
	if r.layout(&c); c.damaged || len(c.data) > 0 {
		return nil, errors.New("the ledger record is damaged; run relsync replay")
	}
	return r, nil
}

func (c *codec) take(n uint64) []byte {
	if n > uint64(len(c.data)) {
		c.damaged, c.data = true, nil
		return nil
	}
	taken := c.data[:n]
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
	} else if taken := c.take(8); taken != nil {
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
