package engine

import (
	"fmt"
	"slices"
	"strings"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/op"
	"github.com/relsync/relsync/internal/core/outcome"
	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/record"
)

// Events do not always come in their order: a producer's sequence may say otherwise, and a dead letter is
// retried long after its time. So every change leaves a watermark, and an operation yields wherever it finds
// one that is after its own stamp. This is why a retry cannot undo a remove:
//
//	Position 10  Add ann and bob. It is rejected, and becomes a dead letter.
//	Position 20  Remove ann. Her member becomes a tombstone with the watermark 20, though she was never there.
//	Position 30  An operator retries the letter. The add runs with its original position, 10, as its stamp.
//	             Ann's watermark is after 10, so she is left out. Bob has none, and is added.
//
// Positions decide only where the producer's sequences do not. An operation checks these watermarks:
//
//	its resource's deletes        admit, in write.go
//	the slot's replaces           changeSlots, in slots.go
//	the member's adds and removes mayChange
//
// An add also checks the deletes of its subject, and the tombstones that a slot has had to forget (admitSubject).

// step is one operation being applied.
type step struct {
	*run
	// target is zero for a change to a row.
	target op.Target
	// stamp is the operation's place. It shadows the message's, which is attempt.stamp. They differ
	// where the producer's sequence says nothing about this record, as for the tuples of a row.
	stamp record.Stamp
	// deferred says that the operation falls between a delete of its resource and the next create, as far
	// as is known. What it adds gives no tuple, and waits in case a create from before it still turns up.
	deferred bool

	// leftOut names what the operation did not get to change, and leftOutReason says why.
	leftOut       []string
	leftOutReason outcome.Reason
}

// yields reports whether a later event has had its say, and if so notes what is left out.
func (s *step) yields(to record.Watermark, what string) bool {
	switch {
	case to.Outranks(s.stamp.Sequence):
		s.leaveOut(outcome.Stale, what)
	case to.After(s.stamp):
		s.leaveOut(outcome.Superseded, what)
	default:
		return false
	}
	return true
}

// mayChange reports whether the operation has the last word on a member.
func (s *step) mayChange(slot *record.Slot, m record.Member) bool {
	// A deferred operation comes before the latest create. Present members were added after that
	// create, so it must not touch them.
	if s.deferred && m.State == record.Present {
		return false
	}
	return !s.yields(m.LastEdit, s.describe(slot, m))
}

// admitSubject is the further check for an add. It keeps out a subject that is deleted, and one whose
// tombstone may have been forgotten. If the sender says that the subject exists, it restores that.
func (s *step) admitSubject(slot *record.Slot, m record.Member) bool {
	if m.State != record.Present && s.yields(slot.Forgotten, s.describe(slot, m)) {
		return false
	}
	if !s.endedBySubjectsDelete(slot.PlaceOf(m.Value), s.stamp.Position) {
		return true
	}
	subject := s.edit.Peek(record.SubjectID(m.Value))
	switch {
	case subject.Deletes.Position > s.stamp.Position:
		s.leaveOut(outcome.Superseded, subject.ID)
		return false
	case s.target.Intent != op.BothEndsExist:
		s.leaveOut(outcome.Deleted, subject.ID)
		return false
	case subject.Deleted:
		s.restore(s.edit.Get(subject.ID))
	}
	return true
}

// endedBySubjectsDelete reports whether a member that was added at a position would be gone
// by now, because its subject was deleted afterwards or stood deleted at the time.
func (r *run) endedBySubjectsDelete(place record.Place, position uint64) bool {
	if !record.IsRelation(place.Slot) || !op.IsIndexed(r.policy, place.Slot, place.Value) {
		return false
	}
	subject, _ := record.ParseSubject(place.Value)
	if !endsWithSubject(r.policy, place.Type, place.Slot, subject.Type) {
		return false
	}
	stored := r.edit.Peek(subject.ID)
	return stored.Deleted || wasDeletedAfter(stored, position)
}

// wasDeletedAfter reports whether a resource stood deleted at some time after a position.
func wasDeletedAfter(r *record.Record, position uint64) bool {
	return max(r.Deletes.Position, r.RestoredAt) > position
}

// endsWithSubject reports whether a tuple ends when its subject is deleted. Memberships do, but children
// keep pointing at a deleted parent, and bans stay. What the policy has retired ends, in case it returns.
func endsWithSubject(p *policy.Policy, resourceType, slot, subjectType string) bool {
	t := p.Type(resourceType)
	if t == nil {
		return true
	}
	relation := t.Relation(record.RelationOf(slot))
	if relation == nil || t.Kind == policy.Binding && relation.Name == names.Role {
		return true
	}
	_, allowed := relation.Target(subjectType)
	return !allowed || relation.LeftBy(subjectType)
}

// added returns a member as the operation's add leaves it.
func (s *step) added(slot *record.Slot, m record.Member) record.Member {
	m.Indexed = op.IsIndexed(s.policy, slot.Name, m.Value)
	m.State = record.Present
	if s.deferred {
		m.State = record.Deferred
	}
	return m
}

// describe names a member for a person: by its subject, or else by its field.
func (s *step) describe(slot *record.Slot, m record.Member) string {
	if record.IsRelation(slot.Name) {
		return record.SubjectID(m.Value)
	}
	return op.FieldName(s.target.Type, slot.Name)
}

// leaveOut notes something that the operation did not change. An outcome has one reason, so only the first is kept.
func (s *step) leaveOut(reason outcome.Reason, what string) {
	if s.leftOutReason == "" {
		s.leftOutReason = reason
	}
	if reason == s.leftOutReason {
		s.leftOut = append(s.leftOut, what)
	}
}

var leftOutExplanations = map[outcome.Reason]string{
	outcome.Superseded: "changed since, so left alone: ",
	outcome.Stale:      "set under a higher sequence, so left alone: ",
	outcome.Deleted:    "deleted, so left out: ",
}

// reportLeftOut returns nil if nothing was left out. The operation counts as applied if it changed anything else.
func (s *step) reportLeftOut(changedAnything bool) *outcome.Outcome {
	if len(s.leftOut) == 0 {
		return nil
	}
	items := make([]string, len(s.leftOut))
	for i, what := range s.leftOut {
		items[i] = s.policy.ShowID(what)
	}
	items = sortedSet(items)

	const shown = 10
	list := strings.Join(items[:min(len(items), shown)], ", ")
	if len(items) > shown {
		list += fmt.Sprintf(" and %d more", len(items)-shown)
	}
	report := outcome.Skip(s.leftOutReason, "%s%s", leftOutExplanations[s.leftOutReason], list)
	if changedAnything {
		report.Status = outcome.Applied
	}
	return report
}

// sortedSet sorts values in place, and drops repeats.
func sortedSet(values []string) []string {
	slices.Sort(values)
	return slices.Compact(values)
}

// contains searches a sorted list.
func contains(sorted []string, value string) bool {
	_, found := slices.BinarySearch(sorted, value)
	return found
}
