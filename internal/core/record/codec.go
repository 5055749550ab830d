package record

import "encoding/binary"

// codec writes values as varints and length-prefixed strings and lists, or reads them back.
// Each method takes a pointer: it appends the value when writing, and sets it when reading.
type codec struct {
	reading bool
	// data is what has been written, or what is left to read.
	data    []byte
	damaged bool
}

// giveUp makes all further reads find nothing.
func (c *codec) giveUp() {
	c.damaged = true
	c.data = nil
}

func (c *codec) take(length uint64) []byte {
	if length > uint64(len(c.data)) {
		c.giveUp()
		return nil
	}
	taken := c.data[:length:length]
	c.data = c.data[length:]
	return taken
}

func (c *codec) number(n *uint64) {
	if !c.reading {
		c.data = binary.AppendUvarint(c.data, *n)
		return
	}
	value, size := binary.Uvarint(c.data)
	if size <= 0 {
		c.giveUp()
		return
	}
	*n = value
	c.data = c.data[size:]
}

func (c *codec) time(t *int64) {
	n := uint64(*t)
	c.number(&n)
	*t = int64(n)
}

// hash is for a number whose bits are all in use, which a varint would only make longer.
func (c *codec) hash(n *uint64) {
	if !c.reading {
		c.data = binary.LittleEndian.AppendUint64(c.data, *n)
		return
	}
	if taken := c.take(8); len(taken) == 8 {
		*n = binary.LittleEndian.Uint64(taken)
	}
}

// flags packs booleans into one number, the first in the lowest bit.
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
	c.number(&length)
	if c.reading {
		*s = string(c.take(length))
	} else {
		c.data = append(c.data, *s...)
	}
}

func (c *codec) bytes(b *[]byte) {
	length := uint64(len(*b))
	c.number(&length)
	if c.reading {
		*b = c.take(length)
	} else {
		c.data = append(c.data, *b...)
	}
}

func list[T any](c *codec, items *[]T, item func(*T)) {
	length := uint64(len(*items))
	c.number(&length)
	if c.reading && length > 0 {
		// Each item takes a byte at least, so a damaged length cannot ask for much memory.
		if length > uint64(len(c.data)) {
			c.giveUp()
			return
		}
		*items = make([]T, length)
	}
	for i := range *items {
		item(&(*items)[i])
	}
}
