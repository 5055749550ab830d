package expression

import (
	"cmp"
	"encoding/json"
	"fmt"
	"math"
	"strconv"

	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/traits"
)

// JSON returns the value as JSON, with its keys in order.
func (v Value) JSON() (json.RawMessage, error) {
	plain, err := v.plain(false)
	if err != nil {
		return nil, err
	}
	return json.Marshal(plain)
}

// Context returns a map as SpiceDB stores one. That has only floats, so a large integer becomes its digits.
func (v Value) Context() (map[string]any, error) {
	plain, err := v.plain(true)
	if context, is := plain.(map[string]any); is || err != nil || v.Nothing() {
		return context, err
	}
	return nil, v.mismatch(Map)
}

func (v Value) plain(floats bool) (_ any, err error) {
	switch value := v.value.(type) {
	case nil, types.Null:
		return nil, nil
	case types.Bool, types.String, types.Double:
		return value.Value(), nil
	case types.Int, types.Uint:
		digits, _ := v.Text()
		if n, _ := strconv.ParseFloat(digits, 64); floats && math.Abs(n) < exactFloat {
			return n, nil
		} else if floats {
			return digits, nil
		}
		return json.Number(digits), nil
	case types.Timestamp, types.Duration:
		return value.ConvertToType(types.StringType).Value(), nil
	case traits.Lister:
		list := []any{}
		for _, element := range v.Values() {
			plain, elementErr := element.plain(floats)
			list, err = append(list, plain), cmp.Or(err, elementErr)
		}
		return list, err
	case traits.Mapper:
		members := map[string]any{}
		for keys := value.Iterator(); keys.HasNext() == types.True; {
			key := keys.Next()
			member := newValue(value.Get(key))
			if !member.Absent() && err == nil {
				members[fmt.Sprint(key.Value())], err = member.plain(floats)
			}
		}
		return members, err
	case *types.Err:
		return nil, value
	}
	return nil, fmt.Errorf("a %s is not JSON", v.value.Type().TypeName())
}
