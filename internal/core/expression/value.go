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

// exactFloat is the largest integer up to which a float holds every one.
const exactFloat = 1 << 53

// Value is what an expression gave. The zero value is an optional that is absent.
type Value struct{ value ref.Val }

func newValue(value ref.Val) Value {
	for {
		optional, is := value.(*types.Optional)
		if !is {
			return Value{value}
		} else if !optional.HasValue() {
			return Value{}
		}
		value = optional.GetValue()
	}
}

// Absent reports whether the value is an optional with nothing in it.
func (v Value) Absent() bool { return v.value == nil }

// Nothing reports whether the value is absent or null.
func (v Value) Nothing() bool { return v.value == nil || v.value == ref.Val(types.NullValue) }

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

func (v Value) mismatch(shape Shape) error {
	if err, failed := v.value.(*types.Err); failed {
		return err
	}
	return fmt.Errorf("it is %s, and must be %s", v, shape.Name)
}

// Bool returns a condition's value.
func (v Value) Bool() (bool, error) {
	if is, ok := v.value.(types.Bool); ok {
		return bool(is), nil
	}
	return false, v.mismatch(Condition)
}

// Text returns a string, or an integer's digits.
func (v Value) Text() (string, error) {
	switch value := v.value.(type) {
	case types.String:
		return string(value), nil
	case types.Int:
		return strconv.FormatInt(int64(value), 10), nil
	case types.Uint:
		return strconv.FormatUint(uint64(value), 10), nil
	case types.Double:
		if n := float64(value); n == math.Trunc(n) && math.Abs(n) < exactFloat {
			return strconv.FormatInt(int64(n), 10), nil
		}
	}
	return "", v.mismatch(ID)
}

// List returns a list's elements. Null is an empty one.
func (v Value) List() ([]Value, error) {
	list, is := v.value.(traits.Lister)
	if !is && !v.Nothing() {
		return nil, v.mismatch(List)
	}
	var elements []Value
	for i := types.Int(0); is && i < list.Size().(types.Int); i++ {
		elements = append(elements, newValue(list.Get(i)))
	}
	return elements, nil
}

// Values returns a list's elements, or else the value alone.
func (v Value) Values() []Value {
	if _, is := v.value.(traits.Lister); !is && !v.Nothing() {
		return []Value{v}
	}
	elements, _ := v.List()
	return elements
}

// Time returns a timestamp, a time as text, or a count from 1970 whose size tells its unit. With no zone it is UTC.
func (v Value) Time() (moment time.Time, err error) {
	ok := true
	switch value := v.value.(type) {
	case types.Timestamp:
		moment = value.Time
	case types.String:
		for _, rest := range []string{"", "Z", "T00:00:00Z"} {
			if moment, ok = text.Time(string(value) + rest); ok {
				break
			}
		}
	case types.Int:
		// Smaller counts are more likely a span, or Debezium's days.
		for ok = value >= 1e8; value >= 1e11; {
			value /= 1000
		}
		moment = time.Unix(int64(value), 0)
	default:
		ok = false
	}
	if year := moment.UTC().Year(); !ok || year < 1970 || year > 9999 {
		return moment, v.mismatch(Shape{Name: "a time from 1970 on, such as 2026-01-05T10:00:00Z"})
	}
	return moment, nil
}
