package expression

import (
	"fmt"
	"math"
	"strconv"
	"time"

	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/ref"
	"github.com/google/cel-go/common/types/traits"

	"github.com/relsync/relsync/internal/core/text"
)

// exactFloatLimit bounds the integers that a float64 holds exactly.
const exactFloatLimit = 1 << 53

// Value is the result of an expression. The zero value is an empty optional, as data.?x gives for
// a field that is not there.
type Value struct{ value ref.Val }

// newValue unwraps optionals, which can be nested.
func newValue(value ref.Val) Value {
	for {
		optional, ok := value.(*types.Optional)
		if !ok {
			return Value{value: value}
		}
		if !optional.HasValue() {
			return Value{}
		}
		value = optional.GetValue()
	}
}

// Absent reports whether the value is an empty optional.
func (v Value) Absent() bool { return v.value == nil }

// AbsentOrNull reports whether the value is an empty optional or null.
func (v Value) AbsentOrNull() bool { return v.Absent() || v.value == ref.Val(types.NullValue) }

// String shows the value in an error or a trace.
func (v Value) String() string {
	if v.Absent() {
		return "absent"
	}
	data, err := v.JSON()
	if err != nil {
		return "a " + v.value.Type().TypeName()
	}
	return text.Cut(string(data), 120)
}

// mismatch returns the error for a value that is not what is wanted. An element of a list can
// itself be an error, which then says more.
func (v Value) mismatch(wanted string) error {
	if err, ok := v.value.(*types.Err); ok {
		return err
	}
	return fmt.Errorf("it is %s, and must be %s", v, wanted)
}

// Bool returns a condition's value.
func (v Value) Bool() (bool, error) {
	if b, ok := v.value.(types.Bool); ok {
		return bool(b), nil
	}
	return false, v.mismatch(Condition.Name)
}

// Text returns a string, or an integer's digits. A float counts if it is exactly an integer.
func (v Value) Text() (string, error) {
	switch value := v.value.(type) {
	case types.String:
		return string(value), nil
	case types.Int:
		return strconv.FormatInt(int64(value), 10), nil
	case types.Uint:
		return strconv.FormatUint(uint64(value), 10), nil
	case types.Double:
		n := float64(value)
		if n == math.Trunc(n) && math.Abs(n) < exactFloatLimit {
			return strconv.FormatInt(int64(n), 10), nil
		}
	}
	return "", v.mismatch(ID.Name)
}

// List returns a list's elements. A value that is absent or null has none.
func (v Value) List() ([]Value, error) {
	if list, ok := v.value.(traits.Lister); ok {
		return elements(list), nil
	}
	if v.AbsentOrNull() {
		return nil, nil
	}
	return nil, v.mismatch(List.Name)
}

// Values is like List, but takes any other value as a list of one.
func (v Value) Values() []Value {
	if list, ok := v.value.(traits.Lister); ok {
		return elements(list)
	}
	if v.AbsentOrNull() {
		return nil
	}
	return []Value{v}
}

func elements(list traits.Lister) []Value {
	var values []Value
	for i := range list.Size().(types.Int) {
		values = append(values, newValue(list.Get(i)))
	}
	return values
}

// Time returns a timestamp, a time that is written as text, or a Unix time.
func (v Value) Time() (time.Time, error) {
	t, ok := v.asTime()
	year := t.UTC().Year()
	if !ok || year < 1970 || year > 9999 {
		return time.Time{}, v.mismatch("a time from 1970 on, such as 2026-01-05T10:00:00Z")
	}
	return t, nil
}

func (v Value) asTime() (time.Time, bool) {
	switch value := v.value.(type) {
	case types.Timestamp:
		return value.Time, true
	case types.String:
		return timeFromText(string(value))
	case types.Int:
		return timeFromUnix(int64(value))
	}
	return time.Time{}, false
}

// timeFromText takes a time with no zone as UTC, and a date alone as its midnight in UTC.
func timeFromText(s string) (time.Time, bool) {
	for _, suffix := range []string{"", "Z", "T00:00:00Z"} {
		if t, ok := text.Time(s + suffix); ok {
			return t, true
		}
	}
	return time.Time{}, false
}

// timeFromUnix tells seconds, milliseconds, microseconds and nanoseconds apart by the count's size.
func timeFromUnix(count int64) (time.Time, bool) {
	const (
		// A count below this, which is in 1973, is more likely a duration or Debezium's days.
		minSeconds = 1e8
		// A count from this on, which is in the year 5138, is taken to be in a smaller unit.
		maxSeconds = 1e11
	)
	if count < minSeconds {
		return time.Time{}, false
	}
	for count >= maxSeconds {
		count /= 1000
	}
	return time.Unix(count, 0), true
}
