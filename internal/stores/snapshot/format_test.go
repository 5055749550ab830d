package snapshot

import (
	"bytes"
	"errors"
	"io"
	"maps"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/relsync/relsync/internal/core/names"
)

var testState = map[string]string{"doc-1": "a", "doc-2": "b\nc"}

func testSnapshot(t *testing.T) []byte {
	t.Helper()
	var out bytes.Buffer
	keys, err := Write(&out, Header{Namespace: "app"}, func(each func(string, []byte) error) error {
		for key, value := range testState {
			if err := each(key, []byte(value)); err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil || keys != len(testState) {
		t.Fatalf("wrote %d keys, %v", keys, err)
	}
	return out.Bytes()
}

func TestASnapshotIsReadAsItWasWritten(t *testing.T) {
	r, err := NewReader(bytes.NewReader(testSnapshot(t)))
	if err != nil {
		t.Fatal(err)
	}
	got := map[string]string{}
	err = r.Each(func(key string, value []byte) error {
		got[key] = string(value)
		return nil
	})
	if err != nil || r.Namespace != "app" || !maps.Equal(got, testState) {
		t.Errorf("got %q in namespace %q, %v", got, r.Namespace, err)
	}
}

func TestASnapshotThatIsCutShortIsDamaged(t *testing.T) {
	data := testSnapshot(t)
	for length := range data {
		if err := Check(bytes.NewReader(data[:length])); !errors.Is(err, ErrDamaged) {
			t.Errorf("cut to %d bytes: got %v", length, err)
		}
	}
}

func TestWhatIsNotTakenForDamage(t *testing.T) {
	failure := errors.New("no answer")
	start := bytes.NewReader(testSnapshot(t)[:40])
	err := Check(io.MultiReader(start, iotest.ErrReader(failure)))
	if !errors.Is(err, failure) || errors.Is(err, ErrDamaged) {
		t.Errorf("a failure to read: got %v", err)
	}
	if err := Check(strings.NewReader("relsync snapshot 4\n")); !errors.Is(err, names.ErrNewerFormat) {
		t.Errorf("a newer format: got %v", err)
	}
}
