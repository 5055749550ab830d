package policy

import (
	"encoding/json"
	"fmt"
	"math"
	"strings"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/structpb"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/rawjson"
	"github.com/relsync/relsync/internal/core/text"
)

// Context is what a question gives to the conditions of tuples.
type Context struct {
	// Specifiers has, for each key that is given, its value and then the value's ancestors.
	Specifiers map[string][]string
	// Parameters is for the caveats of a .zed schema, and is otherwise nil.
	Parameters *structpb.Struct
}

// ReadContext checks a question's KEY=VALUE pairs and its JSON values, and gives them the form
// that the policy's conditions take.
func (p *Policy) ReadContext(pairs map[string]string, values map[string]json.RawMessage) (Context, error) {
	return p.dialect.readContext(pairs, values)
}

// caveatParameters joins pairs and JSON values. A pair outranks a value of the same name.
func caveatParameters(pairs map[string]string, values map[string]json.RawMessage) (*structpb.Struct, error) {
	parameters := &structpb.Struct{Fields: map[string]*structpb.Value{}}
	for name, value := range values {
		if len(value) > 2*names.MaxContext {
			return nil, fmt.Errorf("the context's %s is larger than SpiceDB's limit of %d bytes",
				text.Quote(name), names.MaxContext)
		}
		if len(value) > 0 {
			parameters.Fields[name] = parameterOfJSON(value)
		}
	}
	for name, value := range pairs {
		parameters.Fields[name] = parameterOfText(value)
	}
	if size := proto.Size(parameters); size > names.MaxContext {
		return nil, fmt.Errorf("the context takes %d bytes, and SpiceDB's limit is %d", size, names.MaxContext)
	}
	return parameters, nil
}

// parameterOfText reads true, false, a list or an object as JSON. A number stays text, because
// SpiceDB reads a number from text too.
func parameterOfText(value string) *structpb.Value {
	if json.Valid([]byte(value)) && strings.ContainsAny(value[:1], "tf[{") {
		return parameterOfJSON(json.RawMessage(value))
	}
	return structpb.NewStringValue(value)
}

// parameterOfJSON converts a JSON value. An integer that a float would round is given as its digits.
func parameterOfJSON(value json.RawMessage) *structpb.Value {
	switch value[0] {
	case '[':
		list := &structpb.ListValue{}
		for _, element := range rawjson.Elements(value) {
			list.Values = append(list.Values, parameterOfJSON(element))
		}
		return structpb.NewListValue(list)
	case '{':
		fields := map[string]*structpb.Value{}
		for _, m := range rawjson.Members(value) {
			fields[m.Key] = parameterOfJSON(m.Value)
		}
		return structpb.NewStructValue(&structpb.Struct{Fields: fields})
	}
	scalar := &structpb.Value{}
	err := scalar.UnmarshalJSON(value)
	if err != nil || math.Abs(scalar.GetNumberValue()) >= 1<<53 {
		return structpb.NewStringValue(string(value))
	}
	return scalar
}
