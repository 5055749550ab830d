package scratch

import (
	"encoding/binary"
	"errors"
	"maps"
	"slices"

	"github.com/cockroachdb/pebble/v2"
)

const (
	// flushAt is how many bytes a space buffers.
	flushAt = 2 << 20
	// entryOverhead is roughly what the buffer takes for an entry, beside its key and value.
	entryOverhead = 64
)

// Space is a map from keys to values, in the order of its keys.
// Keys are meant to be text: a scan with no end stops before those that start with the byte 0xff.
type Space struct {
	db *DB
	// prefix is the space's number. It starts each of its keys in the store, which all spaces share.
	prefix string
	// buffer holds the newest values, because the store takes many at once far faster than one by one.
	buffer     map[string][]byte
	bufferSize int
	// hasFlushed says that the store has some of the space's keys.
	hasFlushed bool
}

// NewSpace returns an empty space.
func (db *DB) NewSpace() *Space {
	db.spaces++
	prefix := binary.BigEndian.AppendUint16(nil, db.spaces)
	return &Space{db: db, prefix: string(prefix), buffer: map[string][]byte{}}
}

// IsEmpty reports whether nothing was ever set.
func (s *Space) IsEmpty() bool { return !s.hasFlushed && len(s.buffer) == 0 }

// Set keeps a value, which the caller must not change afterwards. Nil is kept as an empty value.
func (s *Space) Set(key string, value []byte) error {
	s.db.noteActivity()
	s.buffer[key] = nonNil(value)
	s.bufferSize += len(key) + len(value) + entryOverhead
	if s.bufferSize < flushAt {
		return s.db.failure.err()
	}
	return s.Flush()
}

// nonNil makes an empty value differ from nil, which means that a key was never set.
func nonNil(value []byte) []byte {
	if value == nil {
		return []byte{}
	}
	return value
}

// Flush moves the buffered values to the store. Call it before several
// goroutines read the space, because otherwise their scans would each do so.
func (s *Space) Flush() error {
	if err := s.db.failure.err(); err != nil || len(s.buffer) == 0 {
		return err
	}
	batch := s.db.store.NewBatchWithSize(s.bufferSize)
	for _, key := range slices.Sorted(maps.Keys(s.buffer)) {
		// Set can fail only in an indexed batch.
		_ = batch.Set([]byte(s.prefix+key), s.buffer[key], nil)
	}
	clear(s.buffer)
	s.bufferSize = 0
	s.hasFlushed = true
	commitErr := batch.Commit(pebble.NoSync)
	closeErr := batch.Close()
	return s.db.check(errors.Join(commitErr, closeErr))
}

// Get returns a value, or nil if the key was never set.
func (s *Space) Get(key string) ([]byte, error) {
	s.db.noteActivity()
	value, err := s.lookUp(key)
	if err := s.db.check(err); err != nil {
		return nil, err
	}
	return value, nil
}

func (s *Space) lookUp(key string) ([]byte, error) {
	if value, found := s.buffer[key]; found {
		return value, nil
	}
	if !s.hasFlushed {
		return nil, nil
	}
	borrowed, closer, err := s.db.store.Get([]byte(s.prefix + key))
	if errors.Is(err, pebble.ErrNotFound) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	value := append([]byte{}, borrowed...)
	return value, closer.Close()
}
