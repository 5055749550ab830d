package wire

import (
	"bytes"
	"encoding/json"
	"errors"
	"slices"

	"github.com/relsync/relsync/internal/core/rawjson"
	"github.com/relsync/relsync/internal/core/text"
)

// foldedObject is a view of an object in which a key matches in any letter case, with or without
// underscores. Its methods take keys as text.Fold returns them.
//
// The methods get, text and textOrNumber keep their first error in err, so that a caller can read
// several keys and check once. The others leave err alone.
type foldedObject struct {
	members rawjson.Object
	err     error
}

// checkSyntax returns an error that starts with what, unless data is valid JSON.
func checkSyntax(what string, data []byte) error {
	if json.Valid(data) {
		return nil
	}
	err := json.Unmarshal(data, new(json.RawMessage))
	syntax, _ := errors.AsType[*json.SyntaxError](err)
	return malformed("%s is not JSON: %v at byte %d", what, syntax, syntax.Offset)
}

// parseObject returns the members of valid JSON. Null counts as an object that has none.
func parseObject(what string, value json.RawMessage) (rawjson.Object, error) {
	value = bytes.TrimSpace(value)
	if !rawjson.IsObject(value) && !rawjson.IsNull(value) {
		return nil, malformed("%s is not a JSON object", what)
	}
	return rawjson.ParseObject(value), nil
}

// has reports whether the object has a key, even if its value is null.
func (o *foldedObject) has(key string) bool {
	return slices.ContainsFunc(o.members, func(m rawjson.Member) bool { return text.FoldsTo(m.Key, key) })
}

// lookup returns a key's value, or nil if that is absent or null. If the key has several values
// that differ, it returns the last with an error, because it is not known which one was meant.
func (o *foldedObject) lookup(key string) (value json.RawMessage, err error) {
	for _, m := range o.members {
		if !text.FoldsTo(m.Key, key) {
			continue
		}
		conflicts := value != nil && !bytes.Equal(value, m.Value)
		if conflicts && err == nil {
			err = malformed("%s appears twice, or in two spellings, with different values", key)
		}
		value = m.Value
	}
	if rawjson.IsNull(value) {
		return nil, err
	}
	return value, err
}

// lookupText is lookup for a value that must be a string.
func (o *foldedObject) lookupText(key string) (string, error) {
	value, err := o.lookup(key)
	if rawjson.IsString(value) {
		return rawjson.Unquote(value), err
	}
	if value != nil && err == nil {
		return "", malformed("%s must be a string", key)
	}
	return "", err
}

func (o *foldedObject) keepError(err error) {
	if o.err == nil {
		o.err = err
	}
}

// get returns a key's value, or nil if that is absent or null.
func (o *foldedObject) get(key string) json.RawMessage {
	value, err := o.lookup(key)
	o.keepError(err)
	return value
}

// text returns a key's string, or "" if that is absent or null.
func (o *foldedObject) text(key string) string {
	s, err := o.lookupText(key)
	o.keepError(err)
	return s
}

// textOrNumber is like text, but also takes a number with no sign, as it is written.
func (o *foldedObject) textOrNumber(key string) string {
	value := o.get(key)
	if value != nil && '0' <= value[0] && value[0] <= '9' {
		return string(value)
	}
	return o.text(key)
}

// lenientText is like text, for a value that is not worth rejecting the event for.
func (o *foldedObject) lenientText(key string) string {
	s, _ := o.lookupText(key)
	return s
}

// timeText returns a time as it is written, even if it is not a string. Whether a bad time is an
// error depends on the verb, so that is left to parseTime.
func (o *foldedObject) timeText(key string) string {
	value, _ := o.lookup(key)
	return rawjson.Text(value)
}
