package names

import "google.golang.org/protobuf/encoding/protowire"

// MaxContext is how many bytes of context SpiceDB takes in a check, by default.
const MaxContext = 4096

// ContextSize returns how many a question takes that asks for these specifier paths.
func ContextSize(asked map[string][]string) int {
	field := func(size int) int { return 1 + protowire.SizeBytes(size) }
	entry := func(key string, content int) int { return field(field(len(key)) + field(field(content))) }
	size := 0
	for key, path := range asked {
		list := 0
		for _, value := range path {
			list += field(field(len(value)))
		}
		size += entry(key, list)
	}
	return entry("asked", size)
}
