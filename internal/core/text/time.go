package text

import (
	"cmp"
	"regexp"
	"strings"
	"time"
)

// looseTime captures the date, the hour and minute, the second, its fraction, and the hours and
// minutes of the zone's offset.
var looseTime = regexp.MustCompile(`^(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d):(\d\d)(\.\d+)? ?(?:Z|([+-]\d\d):?(\d\d)?)$`)

// Time reads RFC 3339 as producers write it. It also takes lower case, a space for the T, a leap
// second, and an offset with no colon or no minutes.
func Time(value string) (time.Time, bool) {
	value = strings.ToUpper(value)
	if parsed, err := time.Parse(time.RFC3339Nano, value); err == nil {
		return parsed, true
	}
	parts := looseTime.FindStringSubmatch(value)
	if parts == nil {
		return time.Time{}, false
	}
	date, hourAndMinute, second, fraction := parts[1], parts[2], parts[3], parts[4]
	offsetHours, offsetMinutes := parts[5], parts[6]

	// Go has no leap seconds, so one is read as the second that follows :59.
	var leap time.Duration
	if second == "60" {
		second = "59"
		leap = time.Second
	}
	zone := "Z"
	if offsetHours != "" {
		zone = offsetHours + ":" + cmp.Or(offsetMinutes, "00")
	}
	parsed, err := time.Parse(time.RFC3339Nano, date+"T"+hourAndMinute+":"+second+fraction+zone)
	return parsed.Add(leap), err == nil
}
