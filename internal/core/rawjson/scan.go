// Package rawjson looks into JSON that is known to be valid, without decoding or copying its
// values. That takes a fifth of the time of unmarshalling into a map, which would be the worker's
// largest cost.
//
// Nothing here checks syntax. Every input must have passed json.Valid, or be a value from inside
// one that has, and must not start with a space. Other input can panic.
package rawjson

import (
	"encoding/json"
	"iter"
)

// Members yields each member of an object, with the offset of its value.
func Members(object json.RawMessage) iter.Seq2[int, Member] {
	return func(yield func(int, Member) bool) {
		for i := skipSpace(object, 1); object[i] != '}'; {
			m := scanMember(object, i)
			if !yield(m.offset, Member{Key: Unquote(m.quotedKey), Value: m.value}) {
				return
			}
			i = m.next
		}
	}
}

// Elements yields each element of an array, with its offset.
func Elements(array json.RawMessage) iter.Seq2[int, json.RawMessage] {
	return func(yield func(int, json.RawMessage) bool) {
		for i := skipSpace(array, 1); array[i] != ']'; {
			end := endOfValue(array, i)
			if !yield(i, array[i:end:end]) {
				return
			}
			i = skipComma(array, end)
		}
	}
}

// scannedMember is a member whose key has not been decoded, because that allocates.
type scannedMember struct {
	quotedKey, value []byte
	// offset is where the value starts, and next is where the next key or the closing brace is.
	offset, next int
}

// scanMember reads the member whose key starts at i.
func scanMember(object []byte, i int) scannedMember {
	keyEnd := endOfValue(object, i)
	colon := skipSpace(object, keyEnd)
	start := skipSpace(object, colon+1)
	end := endOfValue(object, start)
	return scannedMember{
		quotedKey: object[i:keyEnd],
		value:     object[start:end:end],
		offset:    start,
		next:      skipComma(object, end),
	}
}

func skipSpace(data []byte, i int) int {
	for data[i] <= ' ' {
		i++
	}
	return i
}

// skipComma goes from the end of a value to the next item, or to the closing bracket.
func skipComma(data []byte, i int) int {
	i = skipSpace(data, i)
	if data[i] == ',' {
		return skipSpace(data, i+1)
	}
	return i
}

// endOfValue returns the offset just past the value that starts at i, inside an object or array.
func endOfValue(data []byte, i int) int {
	switch data[i] {
	case '"':
		return endOfString(data, i)
	case '{', '[':
		return endOfContainer(data, i)
	}
	// The value is a number, true, false or null.
	for data[i] > ' ' && data[i] != ',' && data[i] != '}' && data[i] != ']' {
		i++
	}
	return i
}

func endOfString(data []byte, i int) int {
	i++
	for data[i] != '"' {
		if data[i] == '\\' {
			i++
		}
		i++
	}
	return i + 1
}

func endOfContainer(data []byte, i int) int {
	depth := 0
	for {
		switch data[i] {
		case '"':
			i = endOfString(data, i)
			continue
		case '{', '[':
			depth++
		case '}', ']':
			depth--
		}
		i++
		if depth == 0 {
			return i
		}
	}
}
