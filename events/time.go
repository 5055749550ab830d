package events

import (
	"regexp"
	"strings"
	"time"

	"github.com/relsync/relsync/internal/text"
)

// looseTime is RFC 3339 as producers write it: with a space for the T, a leap second, or an offset with no colon.
var looseTime = regexp.MustCompile(`^(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d):(\d\d)(\.\d+)? ?(?:Z|([+-]\d\d):?(\d\d)?)$`)

// parseTime takes a time that it cannot read as none, for a verb that revokes.
func parseTime(name, value string, verb Verb) (time.Time, error) {
	if value == "" {
		return time.Time{}, nil
	}
	parsed, err := time.Parse(time.RFC3339Nano, strings.ToUpper(value))
	if err == nil {
		return parsed, nil
	}
	if parts := looseTime.FindStringSubmatch(strings.ToUpper(value)); parts != nil {
		second, leap, zone := parts[3], time.Duration(0), "Z"
		if second == "60" {
			second, leap = "59", time.Second
		}
		if parts[5] != "" {
			zone = parts[5] + ":" + (parts[6] + "00")[:2]
		}
		if parsed, err = time.Parse(time.RFC3339Nano, parts[1]+"T"+parts[2]+":"+second+parts[4]+zone); err == nil {
			return parsed.Add(leap), nil
		}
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
