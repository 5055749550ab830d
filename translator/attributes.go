package translator

import (
	"encoding/json"
	"strings"

	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/core/text"
)

const maxAttributeSize = 16 << 10

// planAttribute keeps a field that the type lists as an attribute. A slot holds
// each value as JSON, so that true and "true" stay different.
func (p *Plan) planAttribute(field string, value json.RawMessage) error {
	i := text.Index(p.kind.Attributes, field)
	if i < 0 {
		return nil
	}
	if len(value) > maxAttributeSize {
		return reject(TooLarge, "attribute %s is larger than the limit of %d KiB", text.Quote(field), maxAttributeSize>>10)
	}
	c := p.name(record.AttributePrefix + p.kind.Attributes[i])
	if len(value) > 0 && !strings.ContainsRune(`"[{n`, rune(value[0])) {
		if !p.replaces() {
			return reject(InvalidField, "attribute %s: only strings can be added to a set or removed from it", text.Quote(field))
		}
		c.values = append(c.values, string(value))
		return nil
	}
	members, err := stringList(field, value)
	if err != nil {
		return reject(InvalidField, "attribute %s must be a string, a number, a boolean or a list of strings", text.Quote(field))
	}
	for _, member := range members {
		quoted, _ := json.Marshal(member)
		c.values = append(c.values, string(quoted))
	}
	c.list = c.list || len(value) > 0 && value[0] == '['
	return nil
}

func attributesOf(r *record.Record) map[string]json.RawMessage {
	attributes := map[string]json.RawMessage{}
	for _, s := range r.Slots() {
		name, isAttribute := strings.CutPrefix(s.Name, record.AttributePrefix)
		if !isAttribute {
			continue
		}
		switch values := s.Values(); {
		case len(values) == 0:
		case s.IsList || len(values) > 1:
			attributes[name] = json.RawMessage("[" + strings.Join(values, ",") + "]")
		default:
			attributes[name] = json.RawMessage(values[0])
		}
	}
	return attributes
}
