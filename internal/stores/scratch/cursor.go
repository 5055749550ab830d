package scratch

import (
	"cmp"

	"github.com/cockroachdb/pebble/v2"
)

// afterAllKeys sorts after any UTF-8 text.
const afterAllKeys = "\xff"

// Range is the keys from From on that are before To. An empty To means that there is no end.
type Range struct{ From, To string }

// Cursor goes through a range as it was when the cursor began.
type Cursor struct {
	Key string
	// Value is never nil, and is valid until the next call of Next.
	Value []byte

	db           *DB
	prefixLength int
	// iterator is nil if the space is empty, or if the cursor failed to begin.
	iterator *pebble.Iterator
	// err is why the cursor has ended early.
	err     error
	started bool
}

// Scan returns a cursor that is before the first key of a range.
// The caller must close it, which is also how it learns of an error.
func (s *Space) Scan(keys Range) *Cursor {
	if err := s.Flush(); err != nil {
		return &Cursor{err: err}
	}
	if s.IsEmpty() {
		return &Cursor{}
	}
	iterator, err := s.db.store.NewIter(&pebble.IterOptions{
		LowerBound: []byte(s.prefix + keys.From),
		UpperBound: []byte(s.prefix + cmp.Or(keys.To, afterAllKeys)),
	})
	if err != nil {
		return &Cursor{err: s.db.check(err)}
	}
	return &Cursor{db: s.db, prefixLength: len(s.prefix), iterator: iterator}
}

// Next moves to the next key, and reports whether there is one.
func (c *Cursor) Next() bool {
	if c.iterator == nil || c.err != nil {
		return false
	}
	c.db.noteActivity()
	found := c.advance()
	if found {
		c.Key = string(c.iterator.Key()[c.prefixLength:])
		c.Value = nonNil(c.iterator.Value())
	}
	c.err = c.db.check(c.iterator.Error())
	return found && c.err == nil
}

func (c *Cursor) advance() bool {
	if c.started {
		return c.iterator.Next()
	}
	c.started = true
	return c.iterator.First()
}

// Close returns the error that ended the cursor, if one did.
func (c *Cursor) Close() error {
	if c.iterator == nil {
		return c.err
	}
	return c.db.check(c.iterator.Close())
}

// Each passes on the keys of a range, in order. A value is valid until each returns.
func (s *Space) Each(keys Range, each func(key string, value []byte) error) error {
	c := s.Scan(keys)
	var eachErr error
	for eachErr == nil && c.Next() {
		eachErr = each(c.Key, c.Value)
	}
	if err := c.Close(); err != nil {
		return err
	}
	return eachErr
}
