package rawjson

import (
	"bytes"
	"encoding/json"
	"slices"
	"strings"
)

// Member is a key of an object with its value.
type Member struct {
	Key   string
	Value json.RawMessage
}

// Object is the members of an object, in the order in which they are written until Sort is called.
// A key that is written twice is here twice, so that each user can decide what that means.
type Object []Member

// ParseObject returns the members of a value. It returns nil for anything but an object.
func ParseObject(value json.RawMessage) Object {
	if !IsObject(value) {
		return nil
	}
	// Collecting on the stack first leaves one allocation, of the right size.
	collected := AppendMembers(make(Object, 0, 24), value)
	return append(Object{}, collected...)
}

// AppendMembers appends the members of an object to o, which the caller can keep on its stack.
func AppendMembers(o Object, object json.RawMessage) Object {
	for _, m := range Members(object) {
		o = append(o, m)
	}
	return o
}

// AppendSelected is AppendMembers for only some keys, which must be ASCII. It allocates no keys.
func AppendSelected(o Object, object json.RawMessage, keys []string) Object {
	for i := skipSpace(object, 1); object[i] != '}'; {
		m := scanMember(object, i)
		name := m.quotedKey[1 : len(m.quotedKey)-1]
		if bytes.IndexByte(name, '\\') >= 0 {
			name = []byte(Unquote(m.quotedKey))
		}
		for _, key := range keys {
			if string(name) == key {
				o = append(o, Member{Key: key, Value: m.value})
			}
		}
		i = m.next
	}
	return o
}

// Sort orders the members by key, in place. Members with the same key keep their order.
func (o Object) Sort() {
	slices.SortStableFunc(o, func(a, b Member) int { return strings.Compare(a.Key, b.Key) })
}

// Has reports whether the object has a key, even if its value is null.
func (o Object) Has(key string) bool { return o.index(key) >= 0 }

// Get returns the first value of a key. It returns nil if the key is absent or that value is null.
func (o Object) Get(key string) json.RawMessage {
	i := o.index(key)
	if i < 0 || IsNull(o[i].Value) {
		return nil
	}
	return o[i].Value
}

// Text returns the Text of a key's first value, or "" if the key is absent.
func (o Object) Text(key string) string { return Text(o.Get(key)) }

// Map returns the members as a map. As in encoding/json, the last value of a key wins.
func (o Object) Map() map[string]json.RawMessage {
	values := make(map[string]json.RawMessage, len(o))
	for _, m := range o {
		values[m.Key] = m.Value
	}
	return values
}

func (o Object) index(key string) int {
	return slices.IndexFunc(o, func(m Member) bool { return m.Key == key })
}
