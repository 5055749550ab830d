package engine

import (
	"cmp"
	"slices"
	"strings"

	"github.com/relsync/relsync/internal/core/message"
	"github.com/relsync/relsync/internal/core/op"
	"github.com/relsync/relsync/internal/core/outcome"
	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/core/tuple"
)

// Several rows can give the same tuple, so its member has a reference count, and lasts while that is above zero.
// Each row's record lists the tuples for which it is counted, with the epoch of that count.

// encodeRowTuple returns the value of a member of record.RowTuples.
func encodeRowTuple(t op.RowTuple) string { return t.Entry + " " + record.EncodeTuple(t.Tuple, "") }

func decodeRowTuple(value string) op.RowTuple {
	entry, encoded, _ := strings.Cut(value, " ")
	return op.RowTuple{Entry: entry, Tuple: record.DecodeTuple(encoded, "")}
}

func encodeRowTuples(tuples []op.RowTuple) []string {
	values := make([]string, len(tuples))
	for i, t := range tuples {
		values[i] = encodeRowTuple(t)
	}
	return sortedSet(values)
}

// replaceRowTuples counts the row for the tuples that it gives now, and no longer for the others.
// The records are the row's own, and perhaps the one from before its key changed.
func (s *step) replaceRowTuples(row *op.Row, records []*record.Record) {
	wanted := encodeRowTuples(slices.Concat(row.Tuples, carriedTuples(row.Carried, records)))
	current := records[0]

	// The counts go up before any goes down, so that a tuple which stays is never ended on the way.
	counted := current.Slot(record.RowTuples)
	for _, value := range wanted {
		t := decodeRowTuple(value).Tuple
		m := counted.Get(value)
		if !s.isCounted(t, m.CountEpoch) && s.policy.AllowsTuple(t) {
			m.State = record.Present
			m.CountEpoch = s.countUp(t)
			counted.Put(m)
		}
	}
	for _, r := range records {
		listed := r.Slot(record.RowTuples)
		for _, m := range listed.All() {
			if r == current && contains(wanted, m.Value) {
				continue
			}
			if t := decodeRowTuple(m.Value).Tuple; s.isCounted(t, m.CountEpoch) {
				s.countDown(t)
			}
			listed.Forget(m.Value)
		}
	}
}

// carriedTuples returns the tuples that the row keeps because the change does not show them.
func carriedTuples(entries []op.CarriedEntry, records []*record.Record) []op.RowTuple {
	if len(entries) == 0 {
		return nil
	}
	var carried []op.RowTuple
	for _, r := range records {
		for _, value := range r.Slot(record.RowTuples).Values() {
			stored := decodeRowTuple(value)
			for _, entry := range entries {
				if t, stays := carry(entry, stored); stays {
					carried = append(carried, t)
				}
			}
		}
	}
	return carried
}

func carry(entry op.CarriedEntry, t op.RowTuple) (updated op.RowTuple, stays bool) {
	switch {
	case t.Entry != entry.Entry:
		return t, false
	case entry.OnlyOnResource && t.Resource != entry.Resource:
		return t, false
	case entry.Subjects != nil && !slices.Contains(entry.Subjects, t.Subject):
		return t, false
	}
	t.Resource = cmp.Or(entry.Resource, t.Resource)
	if entry.Condition != nil {
		t.Condition = *entry.Condition
	}
	return t, true
}

// isCounted reports whether a row that was counted for a tuple in an epoch still is.
func (s *step) isCounted(t tuple.Tuple, epoch uint64) bool {
	if epoch == 0 {
		return false
	}
	place := record.PlaceOf(t)
	m := s.edit.Get(place.ID).Slot(place.Slot).Get(place.Value)
	return m.State == record.Present && m.CountEpoch == epoch && len(m.RowCounts) > 0
}

// countUp counts one more row for a tuple. It returns the epoch of the count, or 0 if the tuple is left out.
func (s *step) countUp(t tuple.Tuple) (epoch uint64) {
	place := record.PlaceOf(t)
	r := s.edit.Get(place.ID)
	switch {
	case r.Deleted:
		s.leaveOut(outcome.Deleted, r.ID)
		return 0
	case wasDeletedAfter(r, s.stamp.Position):
		s.leaveOut(outcome.Superseded, r.ID)
		return 0
	}
	s.retype(r, s.policy.Type(place.Type))
	slot := r.Slot(place.Slot)
	m := slot.Get(place.Value)
	if s.yields(slot.Replaced, t.Relation) {
		return 0
	}
	// Rows yield to events, but not to each other, because each speaks only for itself.
	givenByRows := m.CountEpoch != 0
	if !givenByRows && !s.mayChange(slot, m) {
		return 0
	}
	if !s.admitSubject(slot, m) {
		return 0
	}
	if m.State != record.Present || len(m.RowCounts) == 0 {
		m.RowCounts = nil
		// The epoch 0 means none, and a reconcile can stand at position 0.
		m.CountEpoch = s.stamp.Position + 1
	}
	r.Known = true
	r.LastAliveAt = max(r.LastAliveAt, s.stamp.Position)
	m = s.added(slot, m)
	m.RowCounts = withOneMore(m.RowCounts, t.Condition.Encode())
	s.putCounted(slot, m)
	return m.CountEpoch
}

func (s *step) countDown(t tuple.Tuple) {
	place := record.PlaceOf(t)
	slot := s.edit.Get(place.ID).Slot(place.Slot)
	m := slot.Get(place.Value)
	m.RowCounts = withOneFewer(m.RowCounts, t.Condition.Encode())
	s.putCounted(slot, m)
}

// putCounted stores a member whose counts have changed. It ends if no row is left.
func (s *step) putCounted(slot *record.Slot, m record.Member) {
	m.Edited = true
	m.LastEdit = m.LastEdit.With(s.stamp)
	m.Condition = widestCondition(m.RowCounts)
	if len(m.RowCounts) == 0 {
		m.State = record.Removed
	}
	s.put(slot, m)
}

// widestCondition picks one of the rows' conditions, because SpiceDB holds only one for a tuple.
func widestCondition(counts []record.RowCount) string {
	if len(counts) == 0 {
		return ""
	}
	widest := counts[0].Condition
	for _, count := range counts[1:] {
		if tuple.DecodeCondition(widest).Within(tuple.DecodeCondition(count.Condition)) {
			widest = count.Condition
		}
	}
	return widest
}

func findCount(counts []record.RowCount, condition string) (index int, found bool) {
	return slices.BinarySearchFunc(counts, condition, func(count record.RowCount, condition string) int {
		return strings.Compare(count.Condition, condition)
	})
}

// withOneMore returns a copy, as withOneFewer does, because the slot still has the member with the old counts.
func withOneMore(counts []record.RowCount, condition string) []record.RowCount {
	counts = slices.Clone(counts)
	i, found := findCount(counts, condition)
	if !found {
		return slices.Insert(counts, i, record.RowCount{Condition: condition, Rows: 1})
	}
	counts[i].Rows++
	return counts
}

func withOneFewer(counts []record.RowCount, condition string) []record.RowCount {
	counts = slices.Clone(counts)
	i, found := findCount(counts, condition)
	switch {
	case !found:
	case counts[i].Rows > 1:
		counts[i].Rows--
	default:
		counts = slices.Delete(counts, i, i+1)
	}
	return counts
}

// PlannedRowDigest returns a hash of the tuples that a row gives and the resources that it owns. If that equals
// the StoredRowDigest of its record, applying it would change nothing. It is 0 if the row sets attributes too.
func PlannedRowDigest(row *op.Row) uint64 {
	var owned []string
	for _, write := range row.Owned {
		if len(write.Changes) > 0 {
			return 0
		}
		owned = append(owned, write.Resource.ID)
	}
	return message.Hash(nil, slices.Concat(encodeRowTuples(row.Tuples), sortedSet(owned))...)
}

// StoredRowDigest is PlannedRowDigest for a row's record. It is 0 if one of the tuples was left out, or if they
// are too many for the record. Otherwise it has passed on the ID of each resource that the row concerns.
func StoredRowDigest(r *record.Record, concerns func(id string)) uint64 {
	listed := r.Slot(record.RowTuples)
	if listed.Paged() {
		return 0
	}
	for _, m := range listed.All() {
		if m.CountEpoch == 0 {
			return 0
		}
		t := decodeRowTuple(m.Value)
		concerns(t.Resource.ID)
		concerns(t.Subject.ID)
	}
	owned := r.Slot(record.RowResources).Values()
	for _, id := range owned {
		concerns(id)
	}
	return message.Hash(nil, slices.Concat(listed.Values(), owned)...)
}
