package text

import (
	"bytes"
	"encoding/json"
	"maps"
	"slices"
	"testing"
)

func FuzzMembersAgreesWithEncodingJSON(f *testing.F) {
	for _, seed := range []string{`[ ]`, `[1, "]",[{}] ,true]`, `{}`, `{ "a" : 1 , "b\"\\" :[ {"}":"]"} ],"a":null}`, "{\"\xff\\u00e9\":\t-1e3\n}"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		var items, elements []json.RawMessage
		if json.Unmarshal(data, &items) == nil && items != nil {
			Elements(bytes.TrimSpace(data), func(_ int, value []byte) { elements = append(elements, value) })
			if !slices.EqualFunc(items, elements, func(a, b json.RawMessage) bool { return bytes.Equal(a, b) }) {
				t.Errorf("got %q, want %q", elements, items)
			}
		}
		var want map[string]json.RawMessage
		if json.Unmarshal(data, &want) != nil || want == nil {
			return
		}
		got := map[string]json.RawMessage{}
		Members(bytes.TrimSpace(data), func(key string, value json.RawMessage) { got[key] = value })
		if !maps.EqualFunc(want, got, func(a, b json.RawMessage) bool { return bytes.Equal(a, b) }) {
			t.Errorf("got %q, want %q", got, want)
		}
	})
}

func TestDecode(t *testing.T) {
	for _, saved := range []string{"aé", "\xef\xbb\xbfaé", "\xff\xfea\x00\xe9\x00", "\xfe\xff\x00a\x00\xe9", "a\x00\xe9\x00", "\xff\xfe\x00\x00a\x00\x00\x00\xe9\x00\x00\x00"} {
		if got := string(Decode([]byte(saved))); got != "aé" {
			t.Errorf("%q: got %q", saved, got)
		}
	}
}

func TestPrintable(t *testing.T) {
	if got, want := Printable("é \"a\"\n\x1b\x9b\u202e"), `é "a"\n\x1b\x9b\u202e`; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}
