package scratch

import (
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
