package access

import (
	"encoding/json"
	"math"
	"strings"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/structpb"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/rawjson"
	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/decisions/abac"
	"github.com/relsync/relsync/internal/stores/spicedb"
)

// caveatContext joins pairs and JSON. A pair's value is text, unless it is true, false, a list or an object.
func caveatContext(pairs map[string]string, given abac.Attributes) (*structpb.Struct, error) {
	context := &structpb.Struct{Fields: map[string]*structpb.Value{}}
	for name, value := range given {
		if len(value) > 2*names.MaxContext {
			return nil, invalid("the context's %s is larger than SpiceDB's limit of %d bytes", text.Quote(name), names.MaxContext)
		} else if len(value) > 0 {
			context.Fields[name] = contextValue(value)
		}
	}
	for name, value := range pairs {
		// SpiceDB reads a number from text too.
		if context.Fields[name] = structpb.NewStringValue(value); json.Valid([]byte(value)) && strings.ContainsAny(value[:1], "tf[{") {
			context.Fields[name] = contextValue(json.RawMessage(value))
		}
	}
	if size := proto.Size(context); size > names.MaxContext {
		return nil, invalid("the context takes %d bytes, and SpiceDB's limit is %d", size, names.MaxContext)
	}
	return context, nil
}

// contextValue gives an integer that a float would round as its digits.
func contextValue(value json.RawMessage) *structpb.Value {
	switch value[0] {
	case '[':
		list := &structpb.ListValue{}
		for _, element := range rawjson.Elements(value) {
			list.Values = append(list.Values, contextValue(element))
		}
		return structpb.NewListValue(list)
	case '{':
		fields := map[string]*structpb.Value{}
		for _, m := range rawjson.Members(value) {
			fields[m.Key] = contextValue(m.Value)
		}
		return structpb.NewStructValue(&structpb.Struct{Fields: fields})
	}
	plain := &structpb.Value{}
	if plain.UnmarshalJSON(value) != nil || math.Abs(plain.GetNumberValue()) >= 1<<53 {
		return structpb.NewStringValue(string(value))
	}
	return plain
}

// asked blames the question for a context that a caveat cannot use, and for a token.
func asked(err error) error {
	if problem := spicedb.ContextProblem(err); problem != "" {
		return invalid("context: %s", problem)
	}
	if spicedb.RevisionProblem(err) {
		return invalid("SpiceDB cannot use the ZedToken or the page token: it is not one of its own, or is too old")
	}
	return err
}
