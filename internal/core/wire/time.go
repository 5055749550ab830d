package wire

import (
	"time"

	"github.com/relsync/relsync/internal/core/text"
)

// readTime returns the zero time for a value that is empty, which is ok, or unreadable.
func readTime(value string) (t time.Time, ok bool) {
	if value == "" {
		return time.Time{}, true
	}
	parsed, ok := text.Time(value)
	if !ok {
		return time.Time{}, false
	}
	return parsed, true
}

// parseTime is readTime with an error that names the attribute. A verb that revokes gets no error,
// because a bad time must not keep a revocation from applying.
func parseTime(name, value string, verb Verb) (time.Time, error) {
	parsed, ok := readTime(value)
	if ok || verb.revokes() {
		return parsed, nil
	}
	return time.Time{}, malformed("%s %s is not an RFC 3339 time, such as 2026-01-05T10:00:00Z",
		name, text.Quote(value))
}
