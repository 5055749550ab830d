package expression

import (
	"encoding/json"
	"strconv"
	"strings"

	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/ref"
	"github.com/google/cel-go/interpreter"

	"github.com/relsync/relsync/internal/core/message"
	"github.com/relsync/relsync/internal/core/rawjson"
)

// The variables that every mapping has.
const (
	eventVariable   = "event"
	dataVariable    = "data"
	subjectVariable = "nats.subject"
	headersVariable = "nats.headers"
)

// The variables that only some mappings have.
const (
	Item = "item"
	Row  = "row"
)

var variableNames = []string{eventVariable, dataVariable, subjectVariable, headersVariable, Item, Row}

// Variables is what the expressions see of one message. It converts each part to CEL when that is
// first read, because most mappings read few of them.
type Variables struct {
	Message *message.Message

	event, data, row, item ref.Val
	// lastMiss is the object in which a lookup last failed. A typo's suggestion comes from its keys.
	lastMiss rawjson.Object
	// cost is the sum for the evaluations so far.
	cost uint64
}

// SetRow sets the variable row.
func (v *Variables) SetRow(columns json.RawMessage) {
	v.row = v.newObject(rowObject, rawjson.ParseObject(columns))
}

// SetItem sets the variable item.
func (v *Variables) SetItem(item Value) { v.item = item.value }

// Parent implements interpreter.Activation.
func (v *Variables) Parent() interpreter.Activation { return nil }

// ResolveName implements interpreter.Activation.
func (v *Variables) ResolveName(name string) (any, bool) {
	switch name {
	case eventVariable:
		return v.resolveEvent(), true
	case dataVariable:
		return v.resolveData(), true
	case subjectVariable:
		return types.String(v.Message.Subject), true
	case headersVariable:
		return v.resolveHeaders(), true
	case Item:
		return v.item, v.item != nil
	case Row:
		return v.row, v.row != nil
	}
	return nil, false
}

func (v *Variables) resolveEvent() ref.Val {
	if v.event != nil {
		return v.event
	}
	attributes := make(rawjson.Object, 0, 8)
	if v.Message.Enveloped {
		v.Message.Attributes(func(name string, value json.RawMessage) {
			attributes = append(attributes, rawjson.Member{Key: name, Value: value})
		})
	}
	v.event = v.newObject(plainObject, attributes)
	return v.event
}

func (v *Variables) resolveData() ref.Val {
	if v.Message.DataErr != nil {
		return types.WrapErr(v.Message.DataErr)
	}
	if len(v.Message.Data) == 0 {
		return v.newObject(plainObject, nil)
	}
	if v.data == nil {
		v.data = v.fromJSON(v.Message.Data, 0)
	}
	return v.data
}

func (v *Variables) resolveHeaders() ref.Val {
	var headers rawjson.Object
	for name, values := range v.Message.Header {
		value, _ := json.Marshal(strings.Join(values, ","))
		headers = append(headers, rawjson.Member{Key: name, Value: value})
	}
	return v.newObject(headerObject, headers)
}

// keysNearLastMiss returns the candidates to suggest for a key that is missing.
func (v *Variables) keysNearLastMiss() []string {
	const maxCandidates = 200
	var keys []string
	for _, m := range v.lastMiss[:min(len(v.lastMiss), maxCandidates)] {
		keys = append(keys, m.Key)
	}
	return keys
}

// fromJSON converts a value that is nested depth levels deep.
func (v *Variables) fromJSON(value json.RawMessage, depth int) ref.Val {
	if depth > message.MaxDepth {
		return types.NewErr("the JSON is nested deeper than the limit of %d", message.MaxDepth)
	}
	switch value[0] {
	case '"':
		return types.String(rawjson.Unquote(value))
	case '{':
		o := v.newObject(plainObject, rawjson.ParseObject(value))
		o.depth = depth
		return o
	case '[':
		var elements []ref.Val
		for _, element := range rawjson.Elements(value) {
			elements = append(elements, v.fromJSON(element, depth+1))
		}
		return types.NewRefValList(types.DefaultTypeAdapter, elements)
	case 't':
		return types.True
	case 'f':
		return types.False
	case 'n':
		return types.NullValue
	}
	return numberFromJSON(value)
}

// numberFromJSON keeps an integer exact, where Go's decoder would make it a float.
func numberFromJSON(value json.RawMessage) ref.Val {
	if n, err := strconv.ParseInt(string(value), 10, 64); err == nil {
		return types.Int(n)
	}
	if n, err := strconv.ParseUint(string(value), 10, 64); err == nil {
		return types.Uint(n)
	}
	n, _ := strconv.ParseFloat(string(value), 64)
	return types.Double(n)
}
