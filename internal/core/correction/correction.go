// Package correction is the format in which an import and a reconcile append their changes to the log.
// An event speaks in its producer's terms, and a correction in the state's own: slots and members.
package correction

import (
	"encoding/json"
	"slices"

	"github.com/relsync/relsync/internal/core/op"
	"github.com/relsync/relsync/internal/core/tuple"
)

// Correction is about one resource, or else one row.
type Correction struct {
	Changes []Change `json:"changes,omitempty"`
	// Row is a row of Table as it is now. Gone is the record of one that the table no longer has.
	Table string          `json:"table,omitempty"`
	Row   json.RawMessage `json:"row,omitempty"`
	Gone  string          `json:"gone,omitempty"`
}

// Change is an op.Change in its stored form.
type Change struct {
	Slot   string    `json:"slot"`
	Action op.Action `json:"op"`
	Values []string  `json:"values"`
	// Conditions has the encoded condition of each value that has one.
	Conditions map[string]string `json:"caveats,omitempty"`
	IsList     bool              `json:"list,omitempty"`
	Form       string            `json:"form,omitempty"`
}

// Decode returns the change as the engine takes it.
func (c Change) Decode() op.Change {
	change := op.Change{Slot: c.Slot, Action: c.Action, Values: slices.Clone(c.Values), IsList: c.IsList, Form: c.Form}
	if len(c.Conditions) > 0 {
		change.Conditions = make(map[string]tuple.Condition, len(c.Conditions))
	}
	for value, condition := range c.Conditions {
		change.Conditions[value] = tuple.DecodeCondition(condition)
	}
	return change
}

// Put adds a value to the last change, or to a new one if that has another slot or action.
func (c *Correction) Put(action op.Action, slot, value string, condition tuple.Condition) {
	last := len(c.Changes) - 1
	if last < 0 || c.Changes[last].Slot != slot || c.Changes[last].Action != action {
		c.Changes = append(c.Changes, Change{Slot: slot, Action: action, Conditions: map[string]string{}})
		last++
	}
	change := &c.Changes[last]
	change.Values = append(change.Values, value)
	if !condition.IsZero() {
		change.Conditions[value] = condition.Encode()
	}
}
