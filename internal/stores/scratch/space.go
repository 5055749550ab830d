package scratch

import (
	"cmp"
	"errors"
	"maps"
	"slices"

	"github.com/cockroachdb/pebble/v2"
)

// Space is a map from keys to values, in the order of its keys.
type Space struct {
	db     *DB
	prefix string
	// recent holds what has not been handed to the store, which takes many values faster than one.
	recent map[string][]byte
	size   int
	stored bool
}

// NewSpace returns an empty space.
func (db *DB) NewSpace() *Space {
	db.spaces++
	return &Space{db: db, prefix: string([]byte{byte(db.spaces >> 8), byte(db.spaces)}), recent: map[string][]byte{}}
}

// IsEmpty reports whether nothing was ever set.
func (s *Space) IsEmpty() bool { return !s.stored && len(s.recent) == 0 }

// Set keeps a value, which the caller must not change afterwards. It may be empty.
func (s *Space) Set(key string, value []byte) error {
	const enough = 2 << 20
	if value == nil {
		value = []byte{}
	}
	if s.recent[key], s.size = value, s.size+len(key)+len(value)+64; s.size < enough {
		return nil
	}
	return s.Flush()
}

// Flush makes the space safe for several readers.
func (s *Space) Flush() error {
	if len(s.recent) == 0 {
		return nil
	}
	batch := s.db.store.NewBatchWithSize(s.size)
	for _, key := range slices.Sorted(maps.Keys(s.recent)) {
		_ = batch.Set([]byte(s.prefix+key), s.recent[key], nil) // only an indexed batch can fail
	}
	clear(s.recent)
	s.size, s.stored = 0, true
	return s.db.unlessBroken(func() error { return errors.Join(batch.Commit(pebble.NoSync), batch.Close()) })
}

// Get returns a value, or nil if it was never set.
func (s *Space) Get(key string) ([]byte, error) {
	if value, found := s.recent[key]; found || !s.stored {
		return value, nil
	}
	value, closer, err := s.db.store.Get([]byte(s.prefix + key))
	if errors.Is(err, pebble.ErrNotFound) {
		return nil, nil
	} else if err != nil {
		return nil, s.db.wrap(err)
	}
	return append([]byte{}, value...), closer.Close()
}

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

// Join passes on each key of a range that any of the spaces has, with the value in each, which is nil where it was never set.
func Join(spaces []*Space, keys Range, each func(key string, values [][]byte) error) (err error) {
	cursors, more, values := make([]*Cursor, len(spaces)), make([]bool, len(spaces)), make([][]byte, len(spaces))
	for i, s := range spaces {
		cursors[i] = s.Scan(keys)
		more[i] = cursors[i].Next()
		defer func() { err = cmp.Or(cursors[i].Close(), err) }()
	}
	for err == nil && slices.Contains(more, true) {
		key := "\xff"
		for i, c := range cursors {
			if more[i] {
				key = min(key, c.Key)
			}
		}
		for i, c := range cursors {
			if values[i] = nil; more[i] && c.Key == key {
				values[i] = c.Value
			}
		}
		err = each(key, values)
		for i, c := range cursors {
			if values[i] != nil {
				more[i] = c.Next()
			}
		}
	}
	return err
}
