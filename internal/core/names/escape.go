package names

import (
	"net/url"
	"strings"
)

// Escape makes any text an ID that SpiceDB takes, by writing each other byte as = and two hex
// digits. No two texts give the same ID.
func Escape(plain string) string {
	const hex = "0123456789ABCDEF"
	// This runs for each ID of an event. The buffer is on the stack, so a short ID that needs no
	// escape allocates nothing.
	out := make([]byte, 0, 64)
	for _, b := range []byte(plain) {
		if needsNoEscape(b) {
			out = append(out, b)
		} else {
			out = append(out, '=', hex[b>>4], hex[b&15])
		}
	}
	if len(out) == len(plain) {
		return plain
	}
	return string(out)
}

// needsNoEscape reports whether SpiceDB allows a byte in an ID. It leaves out =, which starts an escape.
func needsNoEscape(b byte) bool {
	isLetter := 'a' <= b && b <= 'z' || 'A' <= b && b <= 'Z'
	isDigit := '0' <= b && b <= '9'
	return isLetter || isDigit || strings.IndexByte("/_|-+", b) >= 0
}

// Unescape is the inverse of Escape. An ID that Escape cannot have made, such as another writer's, stays as it is.
func Unescape(stored string) string {
	percentEncoded := strings.ReplaceAll(stored, "=", "%")
	plain, err := url.PathUnescape(percentEncoded)
	if err != nil || Escape(plain) != stored {
		return stored
	}
	return plain
}
