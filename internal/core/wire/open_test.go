package wire_test

import (
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"testing"

	"github.com/relsync/relsync/internal/core/wire"
)

// withBadSource returns a CloudEvent whose source is no string, with some data in base64.
func withBadSource(data string) string {
	encoded := base64.StdEncoding.EncodeToString([]byte(data))
	return fmt.Sprintf(`{"specversion":"1.0","id":"1","source":7,"type":"x","data_base64":%q}`, encoded)
}

var brokenJSON = []string{`{`, `[`, `[}`, `{"a"`, `{"a":[}`, `"\`, ` {"op":`, "\xff"}

func TestABadEventWithBrokenDataIsOnlyMalformed(t *testing.T) {
	for _, data := range brokenJSON {
		m := wire.Open("", nil, []byte(withBadSource(data)))
		if !errors.Is(m.Err, wire.ErrMalformed) || m.Data != nil || m.Identity == 0 || m.Row() != nil {
			t.Errorf("%q: got %+v", data, m)
		}
	}
}

// All that reads an opened message relies on its data being valid JSON.
func FuzzOpen(f *testing.F) {
	for _, data := range append(brokenJSON, `{"op":"c","source":{"table":"t"},"after":{"id":1}}`) {
		f.Add(false, withBadSource(data))
		f.Add(false, data)
		f.Add(true, data)
	}
	f.Fuzz(func(t *testing.T, binaryMode bool, payload string) {
		var header map[string][]string
		if binaryMode {
			header = map[string][]string{"ce-specversion": {"1.0"}, "ce-id": {"1"}, "ce-source": {"s"}, "ce-type": {"t"}}
		}
		m := wire.Open("subject", header, []byte(payload))
		if len(m.Data) > 0 && !json.Valid(m.Data) {
			t.Fatalf("the data is %q", m.Data)
		}
		if row := m.Row(); row != nil && len(row.Values) > 0 && !json.Valid(row.Values) {
			t.Fatalf("the row is %q", row.Values)
		}
	})
}
