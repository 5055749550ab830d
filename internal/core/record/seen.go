package record

import "encoding/binary"

// seenRejected is the state of a rejected event in SeenEvents. It only shares its stored number with Deferred.
const seenRejected = Deferred

// Seen is what a record remembers of an event. The zero value means that it has not come before.
type Seen struct {
	// Done says that the event was applied, skipped or dropped, so a copy of it is a duplicate.
	Done bool
	// RejectedAt is the position at which it became a dead letter, if it still is one.
	RejectedAt uint64
}

// Seen returns what the record remembers of the event with an identity.
func (r *Record) Seen(identity uint64) Seen {
	m := r.Slot(SeenEvents).Get(identityValue(identity))
	return Seen{Done: m.State == Present, RejectedAt: m.LastEdit.Position}
}

// Remember notes an event. The identity 0 stands for none, and is not kept.
func (r *Record) Remember(identity uint64, seen Seen) {
	if identity == 0 {
		return
	}
	m := Member{Value: identityValue(identity), State: Present}
	if seen.RejectedAt != 0 {
		m.State = seenRejected
		m.LastEdit.Position = seen.RejectedAt
	}
	r.Slot(SeenEvents).Put(m)
}

func identityValue(identity uint64) string {
	return string(binary.LittleEndian.AppendUint64(make([]byte, 0, 8), identity))
}
