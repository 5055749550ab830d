package rawjson

import (
	"encoding/json"
	"unicode/utf8"
)

// IsObject reports whether a value, which may be empty, is an object.
func IsObject(value json.RawMessage) bool { return len(value) > 0 && value[0] == '{' }

// IsArray reports whether a value, which may be empty, is an array.
func IsArray(value json.RawMessage) bool { return len(value) > 0 && value[0] == '[' }

// IsString reports whether a value, which may be empty, is a string.
func IsString(value json.RawMessage) bool { return len(value) > 0 && value[0] == '"' }

// IsNull reports whether a value is null. An empty value is not.
func IsNull(value json.RawMessage) bool { return string(value) == "null" }

// Text returns a string's text, or any other value as it is written. Null gives "".
func Text(value json.RawMessage) string {
	switch {
	case IsString(value):
		return Unquote(value)
	case IsNull(value):
		return ""
	}
	return string(value)
}

// Unquote returns the text of a string.
func Unquote(quoted json.RawMessage) string {
	inner := quoted[1 : len(quoted)-1]
	for _, b := range inner {
		if b == '\\' || b >= utf8.RuneSelf {
			return decodeString(quoted)
		}
	}
	return string(inner)
}

// decodeString undoes escapes and replaces invalid UTF-8. It is a function of its own so that
// Unquote's usual path does not pay for the variable that Unmarshal moves to the heap.
func decodeString(quoted json.RawMessage) string {
	var text string
	_ = json.Unmarshal(quoted, &text)
	return text
}
