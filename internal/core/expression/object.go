package expression

import (
	"bytes"
	"reflect"
	"slices"
	"strings"

	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/ref"
	"github.com/google/cel-go/common/types/traits"

	"github.com/relsync/relsync/internal/core/message"
	"github.com/relsync/relsync/internal/core/text"
)

// object is a JSON object as a CEL map. Its keys come in order, where a Go map's would differ between runs.
type object struct {
	members        message.Object
	values         []ref.Val
	variables      *Variables
	depth          int
	isRow, anyCase bool
}

func (o *object) Find(key ref.Val) (ref.Val, bool) {
	name, _ := key.(types.String)
	i, found := o.members.Find(string(name))
	if !found && o.anyCase {
		i = slices.IndexFunc(o.members, func(m message.Member) bool { return strings.EqualFold(m.Key, string(name)) })
		found = i >= 0
	}
	if !found {
		o.variables.lacking = o.members
		return nil, false
	}
	if o.values == nil {
		o.values = make([]ref.Val, len(o.members))
	}
	switch m, next := o.members[i], o.members[min(i+1, len(o.members)-1)]; {
	case o.values[i] != nil:
	case next.Key == m.Key && !bytes.Equal(next.Value, m.Value):
		return types.NewErr("field %s appears twice, with different values", text.Quote(m.Key)), true
	case o.isRow && message.Unchanged(m.Value):
		return types.WrapErr(ErrUnchanged), true
	default:
		o.values[i] = o.variables.convert(m.Value, o.depth+1)
	}
	return o.values[i], true
}

func (o *object) Get(key ref.Val) ref.Val {
	if value, found := o.Find(key); found {
		return value
	}
	return types.NewErr("no such key: %v", key)
}

func (o *object) Contains(key ref.Val) ref.Val {
	_, found := o.Find(key)
	return types.Bool(found)
}

func (o *object) Iterator() traits.Iterator {
	keys := make([]string, len(o.members))
	for i, m := range o.members {
		keys[i] = m.Key
	}
	return types.NewStringList(types.DefaultTypeAdapter, slices.Compact(keys)).Iterator()
}

func (o *object) whole() traits.Mapper {
	values := make(map[ref.Val]ref.Val, len(o.members))
	for _, m := range o.members {
		values[types.String(m.Key)] = o.Get(types.String(m.Key))
	}
	return types.NewRefValMap(types.DefaultTypeAdapter, values)
}

func (o *object) Size() ref.Val { return types.Int(len(o.members)) }

func (o *object) IsZeroValue() bool { return len(o.members) == 0 }

func (o *object) Type() ref.Type { return types.MapType }

func (o *object) Value() any { return o.whole().Value() }

func (o *object) Equal(other ref.Val) ref.Val { return o.whole().Equal(other) }

func (o *object) ConvertToType(t ref.Type) ref.Val { return o.whole().ConvertToType(t) }

func (o *object) ConvertToNative(t reflect.Type) (any, error) { return o.whole().ConvertToNative(t) }
