package wire

import (
	"time"

	"github.com/relsync/relsync/internal/core/text"
)

// parseTime takes a time that it cannot read as none, for a verb that revokes.
func parseTime(name, value string, verb Verb) (time.Time, error) {
	if value == "" {
		return time.Time{}, nil
	}
	if parsed, ok := text.Time(value); ok {
		return parsed, nil
	}
	if verb.revokes() {
		return time.Time{}, nil
	}
	return time.Time{}, malformed("%s %s is not an RFC 3339 time, such as 2026-01-05T10:00:00Z", name, text.Quote(value))
}

// timeText returns a time as it was written, even if that is no string, so that parseTime alone judges it.
func timeText(body *object, key string) string {
	before := body.err
	value := body.get(key)
	if body.err = before; len(value) > 0 && value[0] == '"' {
		return text.Unquote(value)
	}
	return string(value)
}

func readTime(body *object, key string, verb Verb) (time.Time, error) {
	return parseTime(key, timeText(body, key), verb)
}
