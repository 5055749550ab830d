package names

import "google.golang.org/protobuf/encoding/protowire"

// MaxContext is how many bytes of context SpiceDB takes in a check, by default.
const MaxContext = 4096

// ContextSize returns the bytes of context in a question that asks for these specifier paths.
// It is the size of {"asked": {key: [value, ...], ...}} as a protobuf Struct, without building one.
func ContextSize(asked map[string][]string) int {
	pathsSize := 0
	for key, path := range asked {
		listSize := 0
		for _, value := range path {
			listSize += valueSize(len(value))
		}
		pathsSize += entrySize(key, listSize)
	}
	return entrySize("asked", pathsSize)
}

// fieldSize returns the size of a protobuf field: one byte of tag, the length, and the content.
func fieldSize(contentSize int) int { return 1 + protowire.SizeBytes(contentSize) }

// valueSize returns the size of a field that holds a Value, which has the content as its one field.
func valueSize(contentSize int) int { return fieldSize(fieldSize(contentSize)) }

// entrySize returns the size of a Struct's entry, which is a field that holds a key and a Value.
func entrySize(key string, contentSize int) int {
	return fieldSize(fieldSize(len(key)) + valueSize(contentSize))
}
