package abac

import (
	"encoding/json"
	"slices"
	"strconv"
	"time"

	"github.com/relsync/relsync/internal/core/rawjson"
)

// Attributes maps names to JSON values. Null is the same as missing.
type Attributes map[string]json.RawMessage

type kind uint8

const (
	missing kind = iota
	stringKind
	booleanKind
	numberKind
	setKind
	// unusable is any other JSON. It is an error only for a rule that reads it.
	unusable
	// dynamic is the static type of an attribute.
	dynamic
)

func (k kind) String() string {
	return [...]string{"missing", "a string", "a boolean", "a number", "a set", "not a scalar or a list of strings", "an attribute"}[k]
}

// value is an attribute or a literal. Scalars hold canonical text, and sets are sorted.
type value struct {
	kind kind
	text string
	set  []string
	// date is the text as a date, once a rule has needed that. Only an attribute's own copy is written to.
	date time.Time
}

func stringValue(s string) value {
	if s == "" {
		return value{kind: stringKind}
	}
	return value{kind: stringKind, text: s, set: []string{s}}
}

func setValue(members []string) value {
	members = slices.DeleteFunc(members, func(member string) bool { return member == "" })
	slices.Sort(members)
	return value{kind: setKind, set: slices.Compact(members)}
}

func parseValue(raw json.RawMessage) value {
	var members []string
	switch literal := string(raw); {
	case literal == "" || literal == "null":
		return value{}
	case literal[0] == '"':
		return stringValue(rawjson.Unquote(raw))
	case literal == "true" || literal == "false":
		return value{kind: booleanKind, text: literal}
	case literal[0] == '[' && json.Unmarshal(raw, &members) == nil:
		return setValue(members)
	}
	// Whole numbers stay exact, also past what a float can hold.
	if whole, err := strconv.ParseInt(string(raw), 10, 64); err == nil {
		return value{kind: numberKind, text: strconv.FormatInt(whole, 10)}
	}
	if number, err := strconv.ParseFloat(string(raw), 64); err == nil {
		return value{kind: numberKind, text: strconv.FormatFloat(number, 'f', -1, 64)}
	}
	return value{kind: unusable}
}

func (v *value) equal(other *value) bool {
	return v.kind == other.kind && v.text == other.text && (v.kind != setKind || slices.Equal(v.set, other.set))
}

// parseDate reads RFC 3339. A plain date is the last instant of that UTC day.
func parseDate(s string) (time.Time, bool) {
	if len(s) == len(time.DateOnly) {
		day, err := time.Parse(time.DateOnly, s)
		return day.Add(24*time.Hour - 1), err == nil
	}
	moment, err := time.Parse(time.RFC3339Nano, s)
	return moment, err == nil
}
