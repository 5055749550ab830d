package scratch

import (
	"bytes"
	"errors"
	"fmt"
	"runtime"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
)

// faultyDisk fails the operation with some number. If it fills up, later writes fail too.
type faultyDisk struct {
	failAt     int64
	fillsUp    bool
	operations atomic.Int64
}

func (d *faultyDisk) inject(op errorfs.Op) error {
	n := d.operations.Add(1)
	isWrite := op.Kind.ReadOrWrite() == errorfs.OpIsWrite
	if n == d.failAt || (d.fillsUp && isWrite && n > d.failAt) {
		return syscall.ENOSPC
	}
	return nil
}

// open makes the tables small, so that a little data causes flushes and compactions.
func (d *faultyDisk) open() (*DB, error) {
	options := pebbleOptions(InMemory)
	options.FS = errorfs.Wrap(vfs.NewMem(), errorfs.InjectorFunc(d.inject))
	options.MemTableSize = 64 << 10
	options.L0CompactionThreshold = 2
	return openWith(options, nil)
}

// writeAndReadBack fails the test if it reads anything but what it wrote.
func writeAndReadBack(t *testing.T, db *DB) error {
	t.Helper()
	const keys, keysPerFlush = 120, 10
	value := bytes.Repeat([]byte("v"), 1000)
	spaces := []*Space{db.NewSpace(), db.NewSpace()}
	for i := range keys {
		for _, space := range spaces {
			err := space.Set(fmt.Sprint(i), value)
			if err == nil && i%keysPerFlush == 0 {
				err = space.Flush()
			}
			if err != nil {
				return err
			}
		}
	}
	got, err := spaces[0].Get("7")
	if err != nil {
		return err
	}
	if !bytes.Equal(got, value) {
		t.Error("Get returned a wrong value")
	}
	seen := 0
	err = Join(spaces, Range{}, func(key string, values [][]byte) error {
		seen++
		if !bytes.Equal(values[0], value) || !bytes.Equal(values[1], value) {
			t.Errorf("Join passed on a wrong value for %s", key)
		}
		return nil
	})
	if err == nil && seen != keys {
		t.Errorf("Join passed on %d keys", seen)
	}
	return err
}

func (d *faultyDisk) use(t *testing.T) error {
	t.Helper()
	db, err := d.open()
	if err != nil {
		return err
	}
	defer db.Close()
	return writeAndReadBack(t, db)
}

func liveHeap() uint64 {
	var stats runtime.MemStats
	// The second collection empties the pools.
	runtime.GC()
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return stats.HeapAlloc
}

func TestAFailureAtAnyOperationIsAnErrorAndLeaksNothing(t *testing.T) {
	sound := &faultyDisk{}
	must(t, sound.use(t))
	goroutines := runtime.NumGoroutine()
	heap := liveHeap()

	failures := 0
	for n := range sound.operations.Load() {
		for _, fillsUp := range []bool{true, false} {
			err := (&faultyDisk{failAt: n + 1, fillsUp: fillsUp}).use(t)
			if err == nil {
				continue
			}
			failures++
			if !errors.Is(err, syscall.ENOSPC) || !strings.Contains(err.Error(), "set TMPDIR") {
				t.Errorf("operation %d: %v", n+1, err)
			}
		}
	}
	t.Logf("%d operations, %d failures", sound.operations.Load(), failures)
	if failures < 50 {
		t.Errorf("only %d runs failed", failures)
	}
	for deadline := time.Now().Add(10 * time.Second); runtime.NumGoroutine() > goroutines; time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			stacks := make([]byte, 8<<10)
			t.Fatalf("%d goroutines have leaked:\n%s", runtime.NumGoroutine()-goroutines, stacks[:runtime.Stack(stacks, true)])
		}
	}
	if now := liveHeap(); now > heap+2<<20 {
		t.Errorf("the heap has grown from %d to %d bytes", heap, now)
	}
}

func TestNothingCountsOnceTheStoreIsBroken(t *testing.T) {
	db := open(t, InMemory)
	left, right := db.NewSpace(), db.NewSpace()
	for _, key := range []string{"a", "b"} {
		must(t, left.Set(key, nil))
		must(t, right.Set(key, nil))
	}
	calls := 0
	joinErr := Join([]*Space{left, right}, Range{}, func(string, [][]byte) error {
		calls++
		db.failure.note(syscall.ENOSPC)
		return nil
	})
	if calls != 1 {
		t.Errorf("Join went on for %d keys", calls)
	}
	_, getErr := left.Get("a")
	for i, err := range []error{joinErr, getErr, left.Set("c", nil), right.Flush(), db.NewSpace().Scan(Range{}).Close()} {
		if !errors.Is(err, syscall.ENOSPC) {
			t.Errorf("call %d: got %v", i, err)
		}
	}
}
