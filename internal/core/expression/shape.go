package expression

import (
	"slices"

	"github.com/google/cel-go/common/types"
)

// Shape is the kinds of value that a key of a mapping takes.
type Shape struct {
	// Name describes the kinds, for an error.
	Name  string
	kinds []types.Kind
}

// The shapes.
var (
	Anything  = Shape{}
	Condition = newShape("true or false", types.BoolKind)
	ID        = newShape("a string or an integer", types.StringKind, types.IntKind, types.UintKind)
	IDs       = newShape("a string, an integer or a list of them",
		types.StringKind, types.IntKind, types.UintKind, types.ListKind, types.NullTypeKind)
	List   = newShape("a list", types.ListKind)
	Map    = newShape("a map", types.MapKind)
	Moment = newShape("a time", types.TimestampKind, types.StringKind, types.IntKind, types.NullTypeKind)
)

func newShape(name string, kinds ...types.Kind) Shape { return Shape{Name: name, kinds: kinds} }

// allows lets a dynamic type pass, because that can only be checked against each message.
func (s Shape) allows(t *types.Type) bool {
	return s.kinds == nil || t.Kind() == types.DynKind || slices.Contains(s.kinds, t.Kind())
}
