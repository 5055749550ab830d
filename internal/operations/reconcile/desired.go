package reconcile

import (
	"maps"

	"github.com/relsync/relsync/internal/core/op"
	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/core/tuple"
)

// desiredSlot is what one slot of a resource should hold, according to the export.
type desiredSlot struct {
	// members has each value with its condition.
	members map[string]tuple.Condition
	isList  bool
}

// desiredSlots applies the export's entries about one resource, in order, to an empty one.
func desiredSlots(entries [][]byte) map[string]desiredSlot {
	slots := map[string]desiredSlot{}
	for _, data := range entries {
		for _, change := range unpackChanges(data) {
			slot := slots[change.Slot]
			slot.apply(change)
			slots[change.Slot] = slot
		}
	}
	return slots
}

func (d *desiredSlot) apply(change op.Change) {
	if d.members == nil {
		d.members = map[string]tuple.Condition{}
	}
	if change.IsList {
		d.isList = true
	}
	if change.Action == op.Set {
		maps.DeleteFunc(d.members, func(value string, _ tuple.Condition) bool {
			return change.Form == "" || record.FormOf(value) == change.Form
		})
	}
	for _, value := range change.Values {
		if change.Action == op.Remove {
			delete(d.members, value)
		} else {
			d.members[value] = change.Conditions[value]
		}
	}
}

// coverage is the set of relations to which some line of the export gives subjects. The export is
// taken to be complete for those, in every resource. So if one document lists its viewers, a
// document that lists none has none. If no document does, all viewers stay.
//
// A key is a slot's name, followed by a form if the export covers only subjects of that form.
type coverage map[string]bool

func (c coverage) add(change op.Change) {
	if record.IsRelation(change.Slot) && change.Action != op.Remove {
		c[change.Slot+change.Form] = true
	}
}

func (c coverage) includes(slot, value string) bool {
	return c[slot] || c[slot+record.FormOf(value)]
}
