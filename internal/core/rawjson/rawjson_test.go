package rawjson_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/relsync/relsync/internal/core/rawjson"
)

func sameBytes(a, b json.RawMessage) bool { return bytes.Equal(a, b) }

func show(o rawjson.Object) string {
	var members []string
	for _, m := range o {
		members = append(members, fmt.Sprintf("%s=%s", m.Key, m.Value))
	}
	return strings.Join(members, " ")
}

func FuzzElementsAgreeWithEncodingJSON(f *testing.F) {
	for _, seed := range []string{`[ ]`, `[1, "]",[{}] ,true]`, `["\\",null]`} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		var want, got []json.RawMessage
		if json.Unmarshal(data, &want) != nil || want == nil {
			return
		}
		array := bytes.TrimSpace(data)
		for offset, element := range rawjson.Elements(array) {
			if !bytes.HasPrefix(array[offset:], element) {
				t.Errorf("%s is not at offset %d", element, offset)
			}
			got = append(got, element)
		}
		if !slices.EqualFunc(got, want, sameBytes) {
			t.Errorf("got %q, want %q", got, want)
		}
	})
}

func FuzzMembersAgreeWithEncodingJSON(f *testing.F) {
	for _, seed := range []string{`{}`, `{ "a" : 1 , "b\"\\" :[ {"}":"]"} ],"a":null}`, "{\"\xff\\u00e9\":\t-1e3\n}"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		var want map[string]json.RawMessage
		if json.Unmarshal(data, &want) != nil || want == nil {
			return
		}
		object := bytes.TrimSpace(data)
		if got := rawjson.ParseObject(object).Map(); !maps.EqualFunc(got, want, sameBytes) {
			t.Errorf("got %q, want %q", got, want)
		}
		for offset, m := range rawjson.Members(object) {
			if !bytes.HasPrefix(object[offset:], m.Value) {
				t.Errorf("%s is not at offset %d", m.Value, offset)
			}
		}
	})
}

func TestOnlyAnObjectHasMembers(t *testing.T) {
	for _, value := range []string{``, `null`, `7`, `"{}"`, `[{"a":1}]`} {
		if got := rawjson.ParseObject([]byte(value)); got != nil {
			t.Errorf("%s: got %s", value, show(got))
		}
	}
}

func TestARepeatedKeyKeepsItsOrder(t *testing.T) {
	o := rawjson.ParseObject([]byte(`{"b":2,"a":0,"b":1}`))
	if got, want := show(o), "b=2 a=0 b=1"; got != want {
		t.Errorf("as written: got %s, want %s", got, want)
	}
	o.Sort()
	if got, want := show(o), "a=0 b=2 b=1"; got != want {
		t.Errorf("sorted: got %s, want %s", got, want)
	}
}

func TestLookups(t *testing.T) {
	o := rawjson.ParseObject([]byte(`{"text":"a\nb","number":1.50,"empty":null,"twice":1,"twice":2}`))
	for _, want := range []struct {
		key, value, text string
		has              bool
	}{
		{key: "text", has: true, value: `"a\nb"`, text: "a\nb"},
		{key: "number", has: true, value: "1.50", text: "1.50"},
		{key: "twice", has: true, value: "1", text: "1"},
		{key: "empty", has: true},
		{key: "Text"},
	} {
		got := want
		got.has = o.Has(want.key)
		got.value = string(o.Get(want.key))
		got.text = o.Text(want.key)
		if got != want {
			t.Errorf("got %+v, want %+v", got, want)
		}
	}
}

func TestAppendSelectedMatchesEscapedKeys(t *testing.T) {
	object := []byte(`{"other":{"db":0},"d\u0062":1,"lsn":2}`)
	got := show(rawjson.AppendSelected(nil, object, []string{"lsn", "db", "absent"}))
	if want := "db=1 lsn=2"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestAppendSelectedDoesNotAllocate(t *testing.T) {
	object := []byte(`{"connector":"postgresql","table":"documents","lsn":24023128}`)
	keys := []string{"table", "lsn"}
	buffer := make(rawjson.Object, 0, len(keys))
	if n := testing.AllocsPerRun(10, func() { rawjson.AppendSelected(buffer, object, keys) }); n != 0 {
		t.Errorf("got %v allocations", n)
	}
}
