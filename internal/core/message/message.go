// Package message is a message of any producer, as mappings see it: a CloudEvent, plain JSON, or a change to a table's row.
package message

import (
	"encoding/json"
	"slices"
	"strings"
	"time"

	"github.com/relsync/relsync/internal/core/text"
)

// Message is a NATS message with its envelope opened.
type Message struct {
	// Subject and Header are how it arrived.
	Subject string
	Header  map[string][]string
	// Enveloped marks a CloudEvent. The attributes below are empty for anything else.
	Enveloped              bool
	Type, Source, Sequence string
	Actor, TraceParent     string
	Time                   time.Time
	// Attributes passes on a CloudEvent's attributes and extensions, as JSON.
	Attributes func(each func(name string, value json.RawMessage))
	// Data is valid JSON, or nil.
	Data json.RawMessage
	// Identity is equal for copies of a CloudEvent, and Stamped for those that also have the same time.
	Identity, Stamped uint64
	// Err says what is wrong with the envelope, and DataErr why there is no Data.
	Err, DataErr error
}

// Attribute returns one of a CloudEvent's attributes, or nil.
func (m *Message) Attribute(wanted string) (found json.RawMessage) {
	if m.Enveloped {
		m.Attributes(func(name string, value json.RawMessage) {
			if name == wanted {
				found = value
			}
		})
	}
	return found
}

// Member is a key of a JSON object with its value.
type Member struct {
	Key   string
	Value json.RawMessage
}

// Object is the members of a JSON object, sorted.
type Object []Member

// Members reads valid JSON. It returns nil for anything but an object.
func Members(value json.RawMessage) Object {
	if len(value) == 0 || value[0] != '{' {
		return nil
	}
	return append(Object{}, gather(make(Object, 0, 24), value)...)
}

// gather lets its caller keep the members on the stack.
func gather(object Object, value json.RawMessage) Object {
	text.Members(value, func(key string, value json.RawMessage) { object = append(object, Member{key, value}) })
	return object.Sorted()
}

// pick is gather for only some keys.
func pick(object Object, value json.RawMessage, keys ...string) Object {
	text.Pick(value, keys, func(key string, value json.RawMessage) { object = append(object, Member{key, value}) })
	return object.Sorted()
}

// Sorted puts members in the order that an Object needs.
func (o Object) Sorted() Object {
	slices.SortStableFunc(o, func(a, b Member) int { return strings.Compare(a.Key, b.Key) })
	return o
}

// Find returns where the first member with a key is.
func (o Object) Find(key string) (int, bool) {
	return slices.BinarySearchFunc(o, key, func(m Member, key string) int { return strings.Compare(m.Key, key) })
}

// Has reports whether the object has a key, even if that is null.
func (o Object) Has(key string) bool {
	_, found := o.Find(key)
	return found
}

// Get returns a value, or nil if it is absent or null.
func (o Object) Get(key string) json.RawMessage {
	if i, found := o.Find(key); found && string(o[i].Value) != "null" {
		return o[i].Value
	}
	return nil
}

// Text returns a string's text, or any other value as it is written.
func (o Object) Text(key string) string { return textOf(o.Get(key)) }

func textOf(value json.RawMessage) string {
	if len(value) > 0 && value[0] == '"' {
		return text.Unquote(value)
	}
	return strings.TrimPrefix(string(value), "null")
}
