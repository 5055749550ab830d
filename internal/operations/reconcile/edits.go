package reconcile

import (
	"cmp"
	"slices"

	"github.com/relsync/relsync/internal/core/correction"
	"github.com/relsync/relsync/internal/core/op"
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/core/wire"
	"github.com/relsync/relsync/internal/stores/eventlog"
)

// bytesPerMessage keeps a correction well under NATS's limit.
const bytesPerMessage = 48 << 10

// tupleEdit adds one subject to a relation, or removes it. Relations are corrected by such edits
// and not replaced, so that other writers' tuples stay.
type tupleEdit struct {
	action    op.Action
	slot      string
	value     string
	condition tuple.Condition
}

// size estimates the edit's bytes in a message, where a value with a condition appears twice.
func (e tupleEdit) size() int {
	const punctuation = 16
	return 2*(len(e.value)+len(e.condition.Encode())) + punctuation
}

// sortNarrowingFirst puts the edits that take access away before those that give it. If they fill
// several messages, nobody then has more access between two of them than before or after.
func sortNarrowingFirst(edits []tupleEdit, widens func(tupleEdit) bool) {
	rank := func(e tupleEdit) int {
		if widens(e) {
			return 1
		}
		return 0
	}
	slices.SortFunc(edits, func(a, b tupleEdit) int {
		return cmp.Or(cmp.Compare(rank(a), rank(b)), cmp.Compare(a.slot, b.slot), cmp.Compare(a.value, b.value))
	})
}

// updateCommands returns at least one command. The first has the slots that are replaced, and the
// edits fill as many as they need.
func updateCommands(id string, replaced []correction.Change, edits []tupleEdit) []eventlog.Command {
	update := func(c *correction.Correction) eventlog.Command {
		return eventlog.Command{Verb: wire.Update, Resource: id, Correction: c}
	}
	current := &correction.Correction{Changes: replaced}
	commands := []eventlog.Command{update(current)}
	size := 0
	for _, e := range edits {
		size += e.size()
		if size > bytesPerMessage {
			current = &correction.Correction{}
			commands = append(commands, update(current))
			size = 0
		}
		current.Put(e.action, e.slot, e.value, e.condition)
	}
	return commands
}
