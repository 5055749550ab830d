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
	"github.com/relsync/relsync/internal/core/rawjson"
	"github.com/relsync/relsync/internal/core/text"
)

// objectKind says what an object holds, where that changes how it is read.
type objectKind uint8

const (
	plainObject objectKind = iota
	// In a rowObject, reading the placeholder for an unchanged TOAST value gives ErrUnchanged.
	rowObject
	// In a headerObject, a key matches in any letter case.
	headerObject
)

// object is a view of a JSON object as a CEL map. It converts a value when that is first read. It
// iterates in the order of its keys, where a Go map's order would differ between runs.
//
// Do not rename it: CEL puts the type's name into some errors, which dead letters store.
type object struct {
	kind objectKind
	// members is sorted by key.
	members rawjson.Object
	// converted has the values that have been read, at the indexes of their members.
	converted []ref.Val
	depth     int
	variables *Variables
}

// newObject sorts the members in place.
func (v *Variables) newObject(kind objectKind, members rawjson.Object) *object {
	members.Sort()
	return &object{kind: kind, members: members, variables: v}
}

// index returns where the first member with a key is, or -1.
func (o *object) index(key string) int {
	i, found := slices.BinarySearchFunc(o.members, key, func(member rawjson.Member, key string) int {
		return strings.Compare(member.Key, key)
	})
	if found {
		return i
	}
	if o.kind != headerObject {
		return -1
	}
	return slices.IndexFunc(o.members, func(member rawjson.Member) bool {
		return strings.EqualFold(member.Key, key)
	})
}

// conflictsWithNext reports whether the next member repeats the key at i with another value.
func (o *object) conflictsWithNext(i int) bool {
	if i+1 == len(o.members) {
		return false
	}
	member, next := o.members[i], o.members[i+1]
	return next.Key == member.Key && !bytes.Equal(next.Value, member.Value)
}

// valueAt returns the value of a member, or the error that reading it gives.
func (o *object) valueAt(i int) ref.Val {
	if o.converted == nil {
		o.converted = make([]ref.Val, len(o.members))
	}
	if o.converted[i] != nil {
		return o.converted[i]
	}
	member := o.members[i]
	if o.conflictsWithNext(i) {
		return types.NewErr("field %s appears twice, with different values", text.Quote(member.Key))
	}
	if o.kind == rowObject && message.Unchanged(member.Value) {
		return types.WrapErr(ErrUnchanged)
	}
	o.converted[i] = o.variables.fromJSON(member.Value, o.depth+1)
	return o.converted[i]
}

// convertAll returns CEL's own kind of map, for the rare operations that need every value.
func (o *object) convertAll() traits.Mapper {
	values := make(map[ref.Val]ref.Val, len(o.members))
	for _, member := range o.members {
		key := types.String(member.Key)
		values[key] = o.Get(key)
	}
	return types.NewRefValMap(types.DefaultTypeAdapter, values)
}

// The methods below implement traits.Mapper and traits.Zeroer.

func (o *object) Find(key ref.Val) (ref.Val, bool) {
	name, _ := key.(types.String)
	i := o.index(string(name))
	if i < 0 {
		o.variables.lastMiss = o.members
		return nil, false
	}
	return o.valueAt(i), true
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
	for i, member := range o.members {
		keys[i] = member.Key
	}
	return types.NewStringList(types.DefaultTypeAdapter, slices.Compact(keys)).Iterator()
}

func (o *object) Size() ref.Val { return types.Int(len(o.members)) }

func (o *object) IsZeroValue() bool { return len(o.members) == 0 }

func (o *object) Type() ref.Type { return types.MapType }

func (o *object) Value() any { return o.convertAll().Value() }

func (o *object) Equal(other ref.Val) ref.Val { return o.convertAll().Equal(other) }

func (o *object) ConvertToType(t ref.Type) ref.Val { return o.convertAll().ConvertToType(t) }

func (o *object) ConvertToNative(t reflect.Type) (any, error) {
	return o.convertAll().ConvertToNative(t)
}
