package record

// State is what the log last said of a member.
type State uint8

// The states. Their numbers are stored.
const (
	// Unknown is a member that the log has not spoken of. Another writer may have its tuple.
	Unknown State = iota
	// Removed is a tombstone.
	Removed
	Present
	// Deferred was added while its resource stood deleted. It becomes Present if a create
	// turns up that came before it, and until then it has no tuple.
	Deferred
)

// Member is one value of a slot: a subject of a relation, a value of an attribute, and so on.
type Member struct {
	Value string
	State State
	// Condition is that of its tuple, as tuple.Condition encodes it.
	Condition string

	// Edited says that an add or a remove had the last word on it, and not a replace of the slot.
	Edited bool
	// LastEdit orders other events against the adds and removes that named it.
	LastEdit Watermark
	// Requested says that a write request added it.
	Requested bool
	// Indexed says that the subject's own record has a Reference to it.
	Indexed bool

	// DeadLetters are those that would have revoked it.
	DeadLetters []uint64
	// MissingBan says that they would have done so by adding it.
	MissingBan bool

	// RowCounts is the reference count of the rows from which it is derived, for each condition.
	RowCounts []RowCount
	// CountEpoch names that count. A new one starts once anything but a row has removed the
	// member, so a row that was counted before cannot take one off the new count.
	CountEpoch uint64
}

// RowCount is how many rows give a member under one condition.
type RowCount struct {
	Condition string
	Rows      uint64
}

// isEmpty reports whether the member says no more than its absence would.
func (m Member) isEmpty() bool {
	return m.State == Unknown && m.LastEdit.IsZero() && len(m.DeadLetters) == 0
}

// size is roughly what the member takes when it is stored. A slot stores
// the sum, and is paged by it, so the formula is part of the format.
func (m Member) size() uint64 {
	if m.isEmpty() {
		return 0
	}
	size := len(m.Value) + 4 + 16*len(m.LastEdit.Sequences) + 4*len(m.DeadLetters) + len(m.Condition)
	for _, count := range m.RowCounts {
		size += len(count.Condition) + 4
	}
	return uint64(size)
}
