// Package scratch is an ordered store that lasts as long as one command. It lets
// whatever handles the whole state do so in bounded memory.
package scratch

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/bloom"
	"github.com/cockroachdb/pebble/v2/sstable"
	"github.com/cockroachdb/pebble/v2/vfs"
)

// DB holds any number of Spaces. It is for one goroutine, or for several that only read.
type DB struct {
	store  *pebble.DB
	folder string
	lock   *os.File
	spaces uint16
	// broken ends when the disk fails. Pebble would try again for ever, and keep writers waiting.
	broken context.Context
	fail   context.CancelCauseFunc
}

// Location says where a DB keeps its data.
type Location uint8

const (
	// OnDisk is a new folder among the temporary files.
	OnDisk Location = iota
	// InMemory is for a DB that will stay small. It needs no folder that the process can write in.
	InMemory
)

// Open returns an empty store.
func Open(location Location) (*DB, error) {
	db := &DB{}
	db.broken, db.fail = context.WithCancelCause(context.Background())
	options := &pebble.Options{
		DisableWAL: true, MemTableSize: 16 << 20, CacheSize: 64 << 20, L0CompactionThreshold: 6, L0StopWritesThreshold: 1000, LBaseMaxBytes: 512 << 20,
		MaxOpenFiles: 500, Logger: quiet{db}, EventListener: &pebble.EventListener{BackgroundError: db.fail},
	}
	options.TargetFileSizes[0] = 8 << 20
	for i := range options.Levels {
		options.Levels[i].FilterPolicy = bloom.FilterPolicy(10)
		options.Levels[i].Compression = func() *sstable.CompressionProfile { return sstable.NoCompression }
	}
	var err error
	if location == InMemory {
		options.FS, options.MemTableSize, options.CacheSize = vfs.NewMem(), 8<<20, 20<<20
	} else if err = db.claimFolder(); err != nil {
		return nil, db.wrap(err)
	}
	if db.store, err = pebble.Open(db.folder, options); err != nil {
		db.Close()
		return nil, db.wrap(err)
	}
	return db, nil
}

// Close removes the store.
func (db *DB) Close() {
	if store := db.store; store != nil {
		db.store = nil
		_ = db.unlessBroken(store.Close)
	}
	if db.lock != nil {
		_ = errors.Join(os.RemoveAll(db.folder), db.lock.Close())
		db.lock = nil
	}
}

func (db *DB) unlessBroken(act func() error) error {
	done := make(chan error, 1)
	go func() { done <- act() }()
	select {
	case err := <-done:
		return db.wrap(cmp.Or(context.Cause(db.broken), err))
	case <-db.broken.Done():
		return db.wrap(context.Cause(db.broken))
	}
}

func (db *DB) wrap(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("cannot keep temporary files in %s; give it room, or set TMPDIR to a folder that has some: %w", os.TempDir(), err)
}

type quiet struct{ db *DB }

func (quiet) Infof(string, ...any)  {}
func (quiet) Errorf(string, ...any) {}

// Fatalf must not return, and must not end a worker.
func (q quiet) Fatalf(format string, args ...any) {
	q.db.fail(fmt.Errorf(format, args...))
	select {}
}
