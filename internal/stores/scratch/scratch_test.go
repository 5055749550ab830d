package scratch

import (
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func open(t *testing.T, location Location) *DB {
	t.Helper()
	db, err := Open(location)
	must(t, err)
	t.Cleanup(db.Close)
	return db
}

func TestAnEmptyValueDiffersFromNone(t *testing.T) {
	space := open(t, InMemory).NewSpace()
	must(t, space.Set("empty", nil))
	for _, stage := range []string{"buffered", "flushed"} {
		empty, err := space.Get("empty")
		must(t, err)
		unset, err := space.Get("unset")
		must(t, err)
		if empty == nil || unset != nil {
			t.Errorf("%s: got %#v and %#v", stage, empty, unset)
		}
		must(t, space.Flush())
	}
}

func describe(key string, values [][]byte) string {
	text := key
	for _, value := range values {
		if value == nil {
			value = []byte("nil")
		}
		text += "," + string(value)
	}
	return text
}

func TestJoin(t *testing.T) {
	db := open(t, InMemory)
	left := db.NewSpace()
	must(t, left.Set("b", []byte("2")))
	must(t, left.Set("a", []byte("1")))
	right := db.NewSpace()
	must(t, right.Set("b", []byte("3")))
	must(t, right.Set("c", nil))
	unused := db.NewSpace()

	for keys, want := range map[Range][]string{
		{}:                   {"a,1,nil,nil", "b,2,3,nil", "c,nil,,nil"},
		{From: "b", To: "c"}: {"b,2,3,nil"},
	} {
		var got []string
		must(t, Join([]*Space{left, right, unused}, keys, func(key string, values [][]byte) error {
			got = append(got, describe(key, values))
			return nil
		}))
		if !slices.Equal(got, want) {
			t.Errorf("%+v: got %q, want %q", keys, got, want)
		}
	}
}

func TestOpenRemovesOnlyAbandonedFolders(t *testing.T) {
	temporary := t.TempDir()
	t.Setenv("TMPDIR", temporary)
	inUse := open(t, OnDisk).folder.path
	abandoned := filepath.Join(temporary, "relsync-scratch-abandoned")
	must(t, os.Mkdir(abandoned, 0o700))
	anHourAgo := time.Now().Add(-time.Hour)
	must(t, os.Chtimes(inUse, anHourAgo, anHourAgo))
	must(t, os.Chtimes(abandoned, anHourAgo, anHourAgo))

	open(t, OnDisk).Close()
	left, err := filepath.Glob(filepath.Join(temporary, "*"))
	must(t, err)
	if !slices.Equal(left, []string{inUse}) {
		t.Errorf("got %v, want only %s", left, inUse)
	}
}
