package text

import (
	"regexp"
	"strings"
	"time"
)

var looseTime = regexp.MustCompile(`^(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d):(\d\d)(\.\d+)? ?(?:Z|([+-]\d\d):?(\d\d)?)$`)

// Time reads RFC 3339 as producers write it: also with a space for the T, a leap second, or an offset with no colon.
func Time(value string) (time.Time, bool) {
	parsed, err := time.Parse(time.RFC3339Nano, strings.ToUpper(value))
	if err == nil {
		return parsed, true
	}
	parts := looseTime.FindStringSubmatch(strings.ToUpper(value))
	if parts == nil {
		return time.Time{}, false
	}
	second, leap, zone := parts[3], time.Duration(0), "Z"
	if second == "60" {
		second, leap = "59", time.Second
	}
	if parts[5] != "" {
		zone = parts[5] + ":" + (parts[6] + "00")[:2]
	}
	parsed, err = time.Parse(time.RFC3339Nano, parts[1]+"T"+parts[2]+":"+second+parts[4]+zone)
	return parsed.Add(leap), err == nil
}
