package scratch

import (
	"cmp"

	"github.com/cockroachdb/pebble/v2"
)

// Range is the keys from one up to another. An empty end means no end.
type Range struct{ From, To string }

// Cursor goes through a range as it was when the cursor began. Its Value is good until the next call of Next.
type Cursor struct {
	Key      string
	Value    []byte
	space    *Space
	iterator *pebble.Iterator
	started  bool
	err      error
}

// Scan starts a cursor, which must be closed.
func (s *Space) Scan(keys Range) *Cursor {
	c := &Cursor{space: s, err: s.Flush()}
	if c.err == nil && s.stored {
		c.iterator, c.err = s.db.store.NewIter(&pebble.IterOptions{LowerBound: []byte(s.prefix + keys.From), UpperBound: []byte(s.prefix + cmp.Or(keys.To, "\xff"))})
	}
	return c
}

// Next moves to the next key, and reports whether there is one.
func (c *Cursor) Next() bool {
	if c.iterator == nil {
		return false
	}
	move := c.iterator.Next
	if !c.started {
		move, c.started = c.iterator.First, true
	}
	if !move() {
		return false
	}
	c.Key = string(c.iterator.Key()[len(c.space.prefix):])
	if c.Value = c.iterator.Value(); c.Value == nil {
		c.Value = []byte{}
	}
	return true
}

// Close returns the error that ended the cursor, if one did.
func (c *Cursor) Close() error {
	if c.iterator == nil {
		return c.err
	}
	return c.space.db.wrap(c.iterator.Close())
}

// Each passes on the keys of a range. A value is good until each returns.
func (s *Space) Each(keys Range, each func(key string, value []byte) error) (err error) {
	c := s.Scan(keys)
	for err == nil && c.Next() {
		err = each(c.Key, c.Value)
	}
	return cmp.Or(c.Close(), err)
}
