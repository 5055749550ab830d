package scratch

import (
	"io"
	"os"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// failure holds the first error of a DB. From then on the DB is broken, and nothing that is read
// from it counts. It is safe for concurrent use.
type failure struct {
	first atomic.Pointer[error]
}

// note ignores nil.
func (f *failure) note(err error) {
	if err != nil {
		explained := explain(err)
		f.first.CompareAndSwap(nil, &explained)
	}
}

// err returns nil unless the DB is broken.
func (f *failure) err() error {
	if first := f.first.Load(); first != nil {
		return *first
	}
	return nil
}

// attempt makes a change to the files, unless one has failed before.
func (f *failure) attempt(change func() error) {
	if f.err() == nil {
		f.note(change())
	}
}

// failsafeFS notes a write that fails, and tells Pebble that it has succeeded.
//
// Pebble cannot be closed after such a failure. It either tries again for ever and keeps its writers
// waiting, or calls a handler that must not return. So it is left to believe that all is well,
// while that write and all later ones are dropped.
type failsafeFS struct {
	vfs.FS
	failure *failure
}

func (fs failsafeFS) Create(name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	return fs.guard(fs.FS.Create(name, category))
}

// OpenDir is guarded because Pebble opens a folder in order to sync it.
func (fs failsafeFS) OpenDir(name string) (vfs.File, error) { return fs.guard(fs.FS.OpenDir(name)) }

// guard puts an empty file in the place of one that could not be opened.
func (fs failsafeFS) guard(file vfs.File, err error) (vfs.File, error) {
	if err != nil {
		fs.failure.note(err)
		file, err = vfs.NewMem().Create("stand-in", vfs.WriteCategoryUnspecified)
	}
	return failsafeFile{File: file, failure: fs.failure}, err
}

func (fs failsafeFS) MkdirAll(dir string, mode os.FileMode) error {
	fs.failure.attempt(func() error { return fs.FS.MkdirAll(dir, mode) })
	return nil
}

func (fs failsafeFS) Rename(from, to string) error {
	fs.failure.attempt(func() error { return fs.FS.Rename(from, to) })
	return nil
}

// List hides its failure too, because Pebble leaks a goroutine whenever it fails to open.
func (fs failsafeFS) List(dir string) ([]string, error) {
	names, err := fs.FS.List(dir)
	fs.failure.note(err)
	return names, nil
}

// Remove ignores a failure, because the whole folder is removed in the end.
func (fs failsafeFS) Remove(name string) error {
	_ = fs.FS.Remove(name)
	return nil
}

// Lock needs no file, because the folder is locked already.
func (failsafeFS) Lock(string) (io.Closer, error) { return io.NopCloser(nil), nil }

// failsafeFile is a file of a failsafeFS.
type failsafeFile struct {
	vfs.File
	failure *failure
}

func (f failsafeFile) Write(data []byte) (int, error) {
	f.failure.attempt(func() error {
		_, err := f.File.Write(data)
		return err
	})
	return len(data), nil
}

func (f failsafeFile) Sync() error {
	f.failure.attempt(f.File.Sync)
	return nil
}

func (f failsafeFile) SyncData() error {
	f.failure.attempt(f.File.SyncData)
	return nil
}

func (f failsafeFile) SyncTo(length int64) (fullSync bool, err error) {
	f.failure.attempt(func() error {
		fullSync, err = f.File.SyncTo(length)
		return err
	})
	return fullSync, nil
}

// Preallocate does nothing. A write shows as well whether there is room.
func (failsafeFile) Preallocate(_, _ int64) error { return nil }

func (f failsafeFile) Close() error {
	f.failure.note(f.File.Close())
	return nil
}
