package names

import (
	"net/url"
	"strings"
)

// Escape makes any text an ID that SpiceDB takes. No two texts give the same one.
func Escape(plain string) string {
	const hex = "0123456789ABCDEF"
	out := make([]byte, 0, 64)
	for _, b := range []byte(plain) {
		if 'a' <= b|0x20 && b|0x20 <= 'z' || '0' <= b && b <= '9' || strings.IndexByte("/_|-+", b) >= 0 {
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

// Unescape is the inverse of Escape. What that cannot have made, such as another writer's ID, stays as it is.
func Unescape(stored string) string {
	if plain, err := url.PathUnescape(strings.ReplaceAll(stored, "=", "%")); err == nil && Escape(plain) == stored {
		return plain
	}
	return stored
}
