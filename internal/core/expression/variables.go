package expression

import (
	"encoding/json"
	"strconv"
	"strings"

	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/ref"
	"github.com/google/cel-go/interpreter"

	"github.com/relsync/relsync/internal/core/message"
	"github.com/relsync/relsync/internal/core/text"
)

// Variables is what the expressions see of one message. It converts each part when that is first read.
type Variables struct {
	Message *message.Message

	event, data, row, item ref.Val
	// lacking is the object in which a key was last missing, for a suggestion.
	lacking message.Object
	cost    uint64
}

// SetRow sets the variable row.
func (v *Variables) SetRow(columns json.RawMessage) {
	v.row = &object{members: message.Members(columns), variables: v, isRow: true}
}

// SetItem sets the variable item.
func (v *Variables) SetItem(item Value) { v.item = item.value }

// Parent implements interpreter.Activation.
func (v *Variables) Parent() interpreter.Activation { return nil }

// ResolveName implements interpreter.Activation.
func (v *Variables) ResolveName(name string) (any, bool) {
	switch m := v.Message; name {
	case "event":
		if v.event == nil {
			attributes := make(message.Object, 0, 8)
			if m.Enveloped {
				m.Attributes(func(name string, value json.RawMessage) {
					attributes = append(attributes, message.Member{Key: name, Value: value})
				})
			}
			v.event = v.sorted(attributes)
		}
		return v.event, true
	case "data":
		switch {
		case m.DataErr != nil:
			return types.WrapErr(m.DataErr), true
		case len(m.Data) == 0:
			return v.sorted(nil), true
		case v.data == nil:
			v.data = v.convert(m.Data, 0)
		}
		return v.data, true
	case "nats.subject":
		return types.String(m.Subject), true
	case "nats.headers":
		var headers message.Object
		for name, values := range m.Header {
			value, _ := json.Marshal(strings.Join(values, ","))
			headers = append(headers, message.Member{Key: name, Value: value})
		}
		o := v.sorted(headers)
		o.anyCase = true
		return o, true
	case Item:
		return v.item, v.item != nil
	case Row:
		return v.row, v.row != nil
	}
	return nil, false
}

func (v *Variables) sorted(members message.Object) *object {
	return &object{members: members.Sorted(), variables: v}
}

func (v *Variables) keys() (keys []string) {
	const enough = 200
	for _, m := range v.lacking[:min(len(v.lacking), enough)] {
		keys = append(keys, m.Key)
	}
	return keys
}

// convert keeps an integer exact, where Go's decoder would make it a float.
func (v *Variables) convert(value json.RawMessage, depth int) ref.Val {
	if depth > message.MaxDepth {
		return types.NewErr("the JSON is nested deeper than the limit of %d", message.MaxDepth)
	}
	switch value[0] {
	case '"':
		return types.String(text.Unquote(value))
	case '{':
		return &object{members: message.Members(value), variables: v, depth: depth}
	case '[':
		var elements []ref.Val
		text.Elements(value, func(_ int, element []byte) { elements = append(elements, v.convert(element, depth+1)) })
		return types.NewRefValList(types.DefaultTypeAdapter, elements)
	case 't', 'f':
		return types.Bool(value[0] == 't')
	case 'n':
		return types.NullValue
	}
	if n, err := strconv.ParseInt(string(value), 10, 64); err == nil {
		return types.Int(n)
	} else if n, err := strconv.ParseUint(string(value), 10, 64); err == nil {
		return types.Uint(n)
	}
	n, _ := strconv.ParseFloat(string(value), 64)
	return types.Double(n)
}
