package scratch

import (
	"context"
	"fmt"
	"os"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/bloom"
	"github.com/cockroachdb/pebble/v2/sstable"
	"github.com/cockroachdb/pebble/v2/vfs"
)

// Location says where a DB keeps its data.
type Location uint8

const (
	// OnDisk is a new folder among the temporary files.
	OnDisk Location = iota
	// InMemory is for a DB that will stay small. It needs no folder that the process can write in.
	InMemory
)

// DB holds any number of Spaces. It is for one goroutine, or for several that only read.
type DB struct {
	store *pebble.DB
	// folder is nil for a DB in memory.
	folder *folder
	// spaces counts the spaces so far.
	spaces uint16
	// broken ends, with the cause, when Pebble fails in the background, as it does on a full disk.
	// Pebble itself would try again for ever, and keep its writers waiting.
	broken     context.Context
	markBroken context.CancelCauseFunc
}

// Open returns an empty store. The caller must close it.
func Open(location Location) (*DB, error) {
	db := &DB{}
	db.broken, db.markBroken = context.WithCancelCause(context.Background())

	var path string
	if location == OnDisk {
		removeAbandonedFolders()
		folder, err := newFolder()
		if err != nil {
			return nil, explain(err)
		}
		db.folder = folder
		path = folder.path
	}
	store, err := pebble.Open(path, pebbleOptions(location, db.markBroken))
	if err != nil {
		db.Close()
		return nil, explain(err)
	}
	db.store = store
	return db, nil
}

// pebbleOptions suit data that is written in bulk and then thrown away. There is no
// write-ahead log and no compression, and writes hardly ever wait for a compaction.
func pebbleOptions(location Location, onFailure func(error)) *pebble.Options {
	options := &pebble.Options{
		DisableWAL:            true,
		MemTableSize:          16 << 20,
		CacheSize:             64 << 20,
		L0CompactionThreshold: 6,
		L0StopWritesThreshold: 1000,
		LBaseMaxBytes:         512 << 20,
		MaxOpenFiles:          500,
		Logger:                quietLogger{onFatal: onFailure},
		EventListener:         &pebble.EventListener{BackgroundError: onFailure},
	}
	options.TargetFileSizes[0] = 8 << 20
	for i := range options.Levels {
		options.Levels[i].FilterPolicy = bloom.FilterPolicy(10)
		options.Levels[i].Compression = func() *sstable.CompressionProfile { return sstable.NoCompression }
	}
	if location == InMemory {
		options.FS = vfs.NewMem()
		options.MemTableSize = 8 << 20
		options.CacheSize = 20 << 20
	}
	return options
}

// Close removes the store with all its data. A second call does nothing.
func (db *DB) Close() {
	store := db.store
	if store != nil {
		db.store = nil
		_ = db.unlessBroken(store.Close)
	}
	if db.folder != nil {
		db.folder.remove()
		db.folder = nil
	}
}

// unlessBroken runs a call to Pebble, and stops waiting for it if the DB breaks.
func (db *DB) unlessBroken(call func() error) error {
	done := make(chan error, 1)
	go func() { done <- call() }()
	var err error
	select {
	case err = <-done:
	case <-db.broken.Done():
	}
	cause := context.Cause(db.broken)
	if cause != nil {
		return explain(cause)
	}
	return explain(err)
}

// explain adds the likely cure to an error of the store, and leaves nil as it is.
func explain(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("cannot keep temporary files in %s; give it room, or set TMPDIR to a folder that has some: %w",
		os.TempDir(), err)
}

// quietLogger keeps Pebble's messages out of relsync's output.
type quietLogger struct {
	onFatal func(error)
}

func (quietLogger) Infof(string, ...any)  {}
func (quietLogger) Errorf(string, ...any) {}

// Fatalf reports the failure and then blocks for ever. Pebble relies on it not to return,
// and its own logger would end the process, which may be a worker.
func (q quietLogger) Fatalf(format string, args ...any) {
	q.onFatal(fmt.Errorf(format, args...))
	select {}
}
