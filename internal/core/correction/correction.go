// Package correction is a change in the state's own terms, where an event is one in a producer's. An import and a reconcile append these.
package correction

import (
	"encoding/binary"
	"encoding/json"
	"strconv"

	"github.com/relsync/relsync/internal/core/mapping"
)

// Correction is about one resource, or else one row.
type Correction struct {
	Changes []Change `json:"changes,omitempty"`
	// Row is a row of Table as it is now. Gone is the record of one that the table no longer has.
	Table string          `json:"table,omitempty"`
	Row   json.RawMessage `json:"row,omitempty"`
	Gone  string          `json:"gone,omitempty"`
}

// Change sets a slot, or adds to it or removes from it.
type Change struct {
	Slot      string            `json:"slot"`
	Operation mapping.Operation `json:"op"`
	Values    []string          `json:"values"`
	// Caveats has those of the values that have one.
	Caveats map[string]string `json:"caveats,omitempty"`
	// List says that an attribute is a set, even with one value.
	List bool `json:"list,omitempty"`
	// Form limits a set to the subjects of one form, in a slot that holds several.
	Form string `json:"form,omitempty"`
}

// Put adds a value to the last change, or to a new one if that is of another kind.
func (c *Correction) Put(operation mapping.Operation, slot, value, caveat string) {
	if n := len(c.Changes); n == 0 || c.Changes[n-1].Slot != slot || c.Changes[n-1].Operation != operation {
		c.Changes = append(c.Changes, Change{Slot: slot, Operation: operation, Caveats: map[string]string{}})
	}
	change := &c.Changes[len(c.Changes)-1]
	if change.Values = append(change.Values, value); caveat != "" {
		change.Caveats[value] = caveat
	}
}

// Encode packs changes for a scratch store, far faster than JSON does. It is no stored format.
func Encode(changes []Change) (data []byte) {
	add := func(texts ...string) {
		for _, text := range texts {
			data = append(binary.AppendUvarint(data, uint64(len(text))), text...)
		}
	}
	for _, c := range changes {
		add(c.Slot, string(c.Operation), c.Form, strconv.FormatBool(c.List), strconv.Itoa(len(c.Values)))
		for _, value := range c.Values {
			add(value, c.Caveats[value])
		}
	}
	return data
}

// Decode is the inverse of Encode.
func Decode(data []byte) (changes []Change) {
	next := func() string {
		length, size := binary.Uvarint(data)
		text := data[size:][:length]
		data = data[size+len(text):]
		return string(text)
	}
	for len(data) > 0 {
		c := Change{Slot: next(), Operation: mapping.Operation(next()), Form: next(), List: next() == "true"}
		for n, _ := strconv.Atoi(next()); n > 0; n-- {
			value, caveat := next(), next()
			if c.Values = append(c.Values, value); caveat != "" && c.Caveats == nil {
				c.Caveats = map[string]string{value: caveat}
			} else if caveat != "" {
				c.Caveats[value] = caveat
			}
		}
		changes = append(changes, c)
	}
	return changes
}
