package expression

import (
	"encoding/json"
	"fmt"
	"math"
	"strconv"

	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/traits"
)

// JSON returns the value as JSON, with its keys in order.
func (v Value) JSON() (json.RawMessage, error) {
	native, err := v.native(exactInteger)
	if err != nil {
		return nil, err
	}
	return json.Marshal(native)
}

// Context returns a map as SpiceDB stores a caveat's context. A value that is absent or null gives
// a nil map.
func (v Value) Context() (map[string]any, error) {
	if v.AbsentOrNull() {
		return nil, nil
	}
	native, err := v.native(contextInteger)
	if err != nil {
		return nil, err
	}
	context, ok := native.(map[string]any)
	if !ok {
		return nil, v.mismatch(Map.Name)
	}
	return context, nil
}

// integerForm chooses the Go value for an integer, given its digits.
type integerForm func(digits string) any

func exactInteger(digits string) any { return json.Number(digits) }

// contextInteger gives a float, the only number that SpiceDB stores. An integer that a float would
// round stays text, which SpiceDB also reads as a number.
func contextInteger(digits string) any {
	n, _ := strconv.ParseFloat(digits, 64)
	if math.Abs(n) < exactFloatLimit {
		return n
	}
	return digits
}

// native converts the value to the Go types that encoding/json writes.
func (v Value) native(integer integerForm) (any, error) {
	switch value := v.value.(type) {
	case nil, types.Null:
		return nil, nil
	case types.Bool, types.String, types.Double:
		return value.Value(), nil
	case types.Int, types.Uint:
		digits, _ := v.Text()
		return integer(digits), nil
	case types.Timestamp, types.Duration:
		return value.ConvertToType(types.StringType).Value(), nil
	case traits.Lister:
		return nativeList(value, integer)
	case traits.Mapper:
		return nativeMap(value, integer)
	case *types.Err:
		return nil, value
	}
	return nil, fmt.Errorf("a %s is not JSON", v.value.Type().TypeName())
}

func nativeList(list traits.Lister, integer integerForm) ([]any, error) {
	converted := []any{}
	for _, element := range elements(list) {
		native, err := element.native(integer)
		if err != nil {
			return nil, err
		}
		converted = append(converted, native)
	}
	return converted, nil
}

// nativeMap leaves out the keys whose values are absent.
func nativeMap(m traits.Mapper, integer integerForm) (map[string]any, error) {
	converted := map[string]any{}
	keys := m.Iterator()
	for keys.HasNext() == types.True {
		key := keys.Next()
		value := newValue(m.Get(key))
		if value.Absent() {
			continue
		}
		native, err := value.native(integer)
		if err != nil {
			return nil, err
		}
		converted[fmt.Sprint(key.Value())] = native
	}
	return converted, nil
}
