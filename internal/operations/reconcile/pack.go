package reconcile

import (
	"encoding/binary"
	"strconv"

	"github.com/relsync/relsync/internal/core/op"
	"github.com/relsync/relsync/internal/core/tuple"
)

// packChanges encodes what a line of the export says for the scratch store, far faster than JSON does.
// It is no stored format.
func packChanges(changes op.Changes) []byte {
	var data []byte
	add := func(texts ...string) {
		for _, text := range texts {
			data = binary.AppendUvarint(data, uint64(len(text)))
			data = append(data, text...)
		}
	}
	for _, c := range changes {
		add(c.Slot, string(c.Action), c.Form, strconv.FormatBool(c.IsList), strconv.Itoa(len(c.Values)))
		for _, value := range c.Values {
			add(value, c.Conditions[value].Encode())
		}
	}
	return data
}

// unpackChanges is the inverse of packChanges.
func unpackChanges(data []byte) op.Changes {
	next := func() string {
		length, size := binary.Uvarint(data)
		text := data[size:][:length]
		data = data[size+len(text):]
		return string(text)
	}
	var changes op.Changes
	for len(data) > 0 {
		c := op.Change{Slot: next(), Action: op.Action(next()), Form: next(), IsList: next() == "true"}
		count, _ := strconv.Atoi(next())
		for range count {
			value := next()
			c.Values = append(c.Values, value)
			if condition := next(); condition != "" {
				if c.Conditions == nil {
					c.Conditions = map[string]tuple.Condition{}
				}
				c.Conditions[value] = tuple.DecodeCondition(condition)
			}
		}
		changes = append(changes, c)
	}
	return changes
}
