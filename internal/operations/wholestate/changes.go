package wholestate

import "github.com/relsync/relsync/internal/core/tuple"

// TupleChanges lists tuples in SpiceDB's notation.
type TupleChanges struct {
	Added   []string `json:"added,omitempty"`
	Removed []string `json:"removed,omitempty"`
}

// ChangesOf lists some updates.
func ChangesOf(updates []tuple.Update, namespace string) TupleChanges {
	var changes TupleChanges
	for _, update := range updates {
		if update.Delete {
			changes.Removed = append(changes.Removed, update.Text(namespace))
		} else {
			changes.Added = append(changes.Added, update.Text(namespace))
		}
	}
	return changes
}

// Lines lists the removed tuples after a minus, and then the added ones after a plus.
func (c TupleChanges) Lines() []string {
	var lines []string
	for _, text := range c.Removed {
		lines = append(lines, "- "+text)
	}
	for _, text := range c.Added {
		lines = append(lines, "+ "+text)
	}
	return lines
}
