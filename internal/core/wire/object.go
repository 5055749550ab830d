package wire

import (
	"bytes"
	"encoding/json"
	"errors"
	"slices"

	"github.com/relsync/relsync/internal/core/text"
)

// object is a JSON object whose keys match in any case, snake or camel.
// It keeps the first error of its getters, for one check after several.
type object struct {
	members []member
	err     error
}

type member struct {
	key, folded string
	value       json.RawMessage
}

// parseObject checks the syntax unless the data is part of something already parsed.
func parseObject(what string, data []byte, checked bool) (*object, error) {
	if !checked && !json.Valid(data) {
		syntax, _ := errors.AsType[*json.SyntaxError](json.Unmarshal(data, new(json.RawMessage)))
		return nil, malformed("%s is not JSON: %v at byte %d", what, syntax, syntax.Offset)
	}
	o := &object{members: make([]member, 0, 8)}
	if data = bytes.TrimSpace(data); data[0] == '{' {
		text.Members(data, func(key string, value json.RawMessage) {
			o.members = append(o.members, member{key, text.Fold(key), value})
		})
	} else if string(data) != "null" {
		return nil, malformed("%s is not a JSON object", what)
	}
	return o, nil
}

func (o *object) fields() map[string]json.RawMessage {
	fields := make(map[string]json.RawMessage, len(o.members))
	for _, m := range o.members {
		fields[m.key] = m.value
	}
	return fields
}

func (o *object) has(key string) bool {
	return slices.ContainsFunc(o.members, func(m member) bool { return m.folded == key })
}

func (o *object) fail(err error) {
	if o.err == nil {
		o.err = err
	}
}

// get returns a value, or nil if it is absent or null.
func (o *object) get(key string) (value json.RawMessage) {
	for _, m := range o.members {
		if m.folded != key {
			continue
		}
		if value != nil && !bytes.Equal(value, m.value) {
			o.fail(malformed("%s appears twice, or in two spellings, with different values", key))
		}
		value = m.value
	}
	if string(value) == "null" {
		return nil
	}
	return value
}

func (o *object) text(key string) string {
	value := o.get(key)
	if value == nil {
		return ""
	}
	if value[0] != '"' {
		o.fail(malformed("%s must be a string", key))
		return ""
	}
	return text.Unquote(value)
}

// textOrNumber also takes a number, as its digits.
func (o *object) textOrNumber(key string) string {
	if value := o.get(key); value != nil && '0' <= value[0] && value[0] <= '9' {
		return string(value)
	}
	return o.text(key)
}

// hint reads a value that only informs, so a wrong type is no error.
func (o *object) hint(key string) string {
	before := o.err
	defer func() { o.err = before }()
	return o.text(key)
}
