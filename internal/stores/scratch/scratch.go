package scratch

import (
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
// Once a write has failed, as on a full disk, every call returns that error.
type DB struct {
	// OnActivity, if set, is called for each key that is read or written, by whichever goroutine does so.
	OnActivity func()

	store *pebble.DB
	// folder is nil for a DB in memory.
	folder *folder
	// spaces counts the spaces so far.
	spaces  uint16
	failure failure
}

// Open returns an empty store. The caller must close it.
func Open(location Location) (*DB, error) {
	if location == InMemory {
		return openWith(pebbleOptions(location), nil)
	}
	removeAbandonedFolders()
	folder, err := newFolder()
	if err != nil {
		return nil, explain(err)
	}
	return openWith(pebbleOptions(location), folder)
}

// openWith takes over the folder, which may be nil.
func openWith(options *pebble.Options, folder *folder) (*DB, error) {
	db := &DB{folder: folder}
	options.FS = failsafeFS{FS: options.FS, failure: &db.failure}
	options.EventListener = &pebble.EventListener{
		BackgroundError: db.failure.note,
		// Pebble's own handler is fatal, and a file whose writes were dropped looks corrupt.
		DataCorruption: func(info pebble.DataCorruptionInfo) { db.failure.note(info.Details) },
	}
	var path string
	if folder != nil {
		path = folder.path
	}
	store, err := pebble.Open(path, options)
	db.store = store
	if err := db.check(err); err != nil {
		db.Close()
		return nil, err
	}
	return db, nil
}

// pebbleOptions suit data that is written in bulk and then thrown away. There is no
// write-ahead log and no compression, and writes hardly ever wait for a compaction.
func pebbleOptions(location Location) *pebble.Options {
	options := &pebble.Options{
		DisableWAL:            true,
		MemTableSize:          16 << 20,
		CacheSize:             64 << 20,
		L0CompactionThreshold: 6,
		L0StopWritesThreshold: 1000,
		LBaseMaxBytes:         512 << 20,
		MaxOpenFiles:          500,
		Logger:                quietLogger{},
		FS:                    vfs.Default,
		// The statistics only serve to compact deleted keys away, and none is ever deleted.
		DisableTableStats: true,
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
		_ = store.Close()
	}
	if db.folder != nil {
		db.folder.remove()
		db.folder = nil
	}
}

// check takes the result of a call to Pebble, and returns an error if the DB is broken by now.
// It must come after a read, because the DB can break in the background during one.
func (db *DB) check(err error) error {
	db.failure.note(err)
	return db.failure.err()
}

func (db *DB) noteActivity() {
	if db.OnActivity != nil {
		db.OnActivity()
	}
}

// explain adds the likely cure to an error of the store.
func explain(err error) error {
	return fmt.Errorf("cannot keep temporary files in %s; give it room, or set TMPDIR to a folder that has some: %w",
		os.TempDir(), err)
}

// quietLogger keeps Pebble's messages out of relsync's output.
type quietLogger struct{}

func (quietLogger) Infof(string, ...any)  {}
func (quietLogger) Errorf(string, ...any) {}

// Fatalf must not return. Pebble sees no failed write, so it calls this only for a bug of its own.
func (quietLogger) Fatalf(format string, args ...any) { panic(fmt.Sprintf(format, args...)) }
