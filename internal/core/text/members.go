package text

import (
	"bytes"
	"encoding/json"
)

// Members passes on the keys and values of an object, which must be valid JSON
// with no space before it. It copies no value, and takes a fifth of the time of
// unmarshalling into a map, which was the worker's largest cost.
func Members(object []byte, each func(key string, value json.RawMessage)) {
	MembersAt(object, func(key string, value json.RawMessage, _ int) { each(key, value) })
}

// MembersAt is Members with each value's offset.
func MembersAt(object []byte, each func(key string, value json.RawMessage, offset int)) {
	quotedMembers(object, func(key, value []byte, offset int) { each(Unquote(key), value, offset) })
}

// Pick is Members for only some keys, which are ASCII. It allocates nothing for the others.
func Pick(object []byte, keys []string, each func(key string, value json.RawMessage)) {
	quotedMembers(object, func(quoted, value []byte, _ int) {
		name := quoted[1 : len(quoted)-1]
		if bytes.IndexByte(name, '\\') >= 0 {
			name = []byte(Unquote(quoted))
		}
		for _, key := range keys {
			if string(name) == key {
				each(key, value)
			}
		}
	})
}

func quotedMembers(object []byte, each func(key, value []byte, offset int)) {
	for i := skipSpace(object, 1); object[i] != '}'; {
		keyEnd := endOfValue(object, i)
		start := skipSpace(object, skipSpace(object, keyEnd)+1)
		end := endOfValue(object, start)
		each(object[i:keyEnd], object[start:end:end], start)
		if i = skipSpace(object, end); object[i] == ',' {
			i = skipSpace(object, i+1)
		}
	}
}

// Elements is MembersAt for an array.
func Elements(array []byte, each func(offset int, value []byte)) {
	for i := skipSpace(array, 1); array[i] != ']'; {
		end := endOfValue(array, i)
		each(i, array[i:end:end])
		if i = skipSpace(array, end); array[i] == ',' {
			i = skipSpace(array, i+1)
		}
	}
}

// Unquote returns the text of a valid JSON string.
func Unquote(quoted []byte) string {
	inner := quoted[1 : len(quoted)-1]
	for _, b := range inner {
		if b == '\\' || b >= 0x80 {
			return unquoteSlowly(quoted)
		}
	}
	return string(inner)
}

// unquoteSlowly is apart, so that only its own result goes to the heap.
func unquoteSlowly(quoted []byte) (text string) {
	_ = json.Unmarshal(quoted, &text)
	return text
}

func skipSpace(data []byte, i int) int {
	for data[i] <= ' ' {
		i++
	}
	return i
}

func endOfValue(data []byte, i int) int {
	if first := data[i]; first != '"' && first != '{' && first != '[' {
		for data[i] > ' ' && data[i] != ',' && data[i] != '}' && data[i] != ']' {
			i++
		}
		return i
	}
	for depth := 0; ; {
		switch data[i] {
		case '"':
			for i++; data[i] != '"'; i++ {
				if data[i] == '\\' {
					i++
				}
			}
		case '{', '[':
			depth++
		case '}', ']':
			depth--
		}
		if i++; depth == 0 {
			return i
		}
	}
}
