package engine

import (
	"slices"
	"time"

	"github.com/relsync/relsync/internal/core/op"
	"github.com/relsync/relsync/internal/core/outcome"
	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/core/wire"
)

// maxUnpagedSize bounds what no page can take from a record, which must fit in one NATS message.
const maxUnpagedSize = 512 << 10

// writeStep is a write being applied to its resource's record.
type writeStep struct {
	step
	write  *op.Write
	record *record.Record
	// startsEmpty says that the resource had no tuples before this write.
	startsEmpty bool
	// firstCreate says that this is the first create since the resource's last delete.
	firstCreate bool
}

func (r *run) applyWrite(write *op.Write, stamp record.Stamp) *outcome.Outcome {
	w := writeStep{
		step:   step{run: r, target: write.Target, stamp: stamp},
		write:  write,
		record: r.edit.Get(write.Resource.ID),
	}
	if conflict := w.guard(w.record, write.Verb, write.Changes); conflict != nil {
		return conflict
	}
	if tooLate := w.admit(); tooLate != nil {
		return tooLate
	}
	if write.Type.Kind != policy.Resource {
		return w.writeRole()
	}
	w.retype(w.record, write.Type)
	changed, stop := w.writeFields()
	if stop != nil {
		return stop
	}
	return w.reportLeftOut(len(changed) > 0)
}

// writeFields is the part of a write that all types share. It returns the slots that changed.
func (w *writeStep) writeFields() (changed []string, stop *outcome.Outcome) {
	if !w.deferred {
		w.markExisting()
	}
	changed = w.changeSlots()
	if w.write.Verb != wire.Remove && w.record.UnpagedSize() > maxUnpagedSize {
		return nil, tooLarge(w.record)
	}
	if w.deferred {
		return nil, deferredOutcome(w.record)
	}
	return append(changed, w.applyDeferred()...), nil
}

func tooLarge(r *record.Record) *outcome.Outcome {
	return outcome.Reject(outcome.TooLarge, "the roles and attributes of %s would pass the limit of %d KiB", r.ID, maxUnpagedSize>>10)
}

// admit orders the write against the deletes of its resource. It skips one that a delete has ended,
// and defers one that falls between a delete and the next create.
func (w *writeStep) admit() *outcome.Outcome {
	r := w.record
	sequence := w.stamp.Sequence

	// What came before a delete ended with it, however late it arrives.
	switch {
	case r.Deletes.Outranks(sequence) && r.Deleted:
		return skipAsDeleted(r)
	case r.Deletes.Outranks(sequence):
		return outcome.Skip(outcome.Stale, "%s was deleted under a higher sequence", r.ID)
	case r.Deletes.After(w.stamp):
		return outcome.Skip(outcome.Superseded, "%s was deleted since, at sequence %d", r.ID, r.Deletes.Position)
	}

	switch {
	case w.write.Verb == wire.Create:
		if r.Deleted && w.isOlderThanDeleteByClock() {
			return skipAsDeleted(r)
		}
	case sequence.Compares(r.Deletes.Last().Sequence):
		w.deferred = !existsAt(r, sequence)
	case w.write.Intent == op.BothEndsExist:
	case r.Deleted || r.RestoredAt > w.stamp.Position:
		// It waits by its position alone, because a producer may count from 1 again after a delete.
		w.deferred = true
		w.stamp.Sequence = record.ProducerSequence{}
	}
	return nil
}

// isOlderThanDeleteByClock is the last resort for a create. With no sequence
// to go by, the producer's clock is the only sign that it is an old one.
func (w *writeStep) isOlderThanDeleteByClock() bool {
	if slices.ContainsFunc(w.record.Deletes.Sequences, w.stamp.Sequence.Compares) {
		return false
	}
	clock := w.producerClock()
	return clock != 0 && clock < w.record.DeleteClock
}

// producerClock returns the message's time in microseconds, or 0 if it has none that can be believed.
func (a *attempt) producerClock() int64 {
	// A delete that is dated far ahead would otherwise keep its resource from ever being created again.
	const leeway = 15 * time.Minute
	produced, logged := a.plan.Produced, a.plan.Logged
	if produced.IsZero() || !logged.IsZero() && !produced.Before(logged.Add(leeway)) {
		return 0
	}
	return produced.UnixMicro()
}

func skipAsDeleted(r *record.Record) *outcome.Outcome {
	return outcome.Skip(outcome.Deleted, "%s was deleted at sequence %d", r.ID, r.Deletes.Position)
}

func deferredOutcome(r *record.Record) *outcome.Outcome {
	if r.Deleted {
		return skipAsDeleted(r)
	}
	return outcome.Skip(outcome.Superseded, "%s stood deleted at the time, until sequence %d", r.ID, r.RestoredAt)
}

// existsAt reports whether a resource existed at a sequence that is above that of its last delete.
// It did not if the sequence is below those of all the creates since.
func existsAt(r *record.Record, sequence record.ProducerSequence) bool {
	if r.Deleted {
		return false
	}
	anyCompares := false
	for _, create := range r.Slot(record.Creates).All() {
		if !sequence.Compares(create.LastEdit.Last().Sequence) {
			continue
		}
		if !create.LastEdit.Outranks(sequence) {
			return true
		}
		anyCompares = true
	}
	return !anyCompares
}

// markExisting notes what the write says of the resource as a whole, and brings a deleted one back.
func (w *writeStep) markExisting() {
	r := w.record
	position := w.stamp.Position
	creates := w.write.Verb == wire.Create

	w.startsEmpty = r.Deleted || creates && !r.Known
	w.firstCreate = creates && !r.HasCreate
	r.Known = true
	r.KnowsAllTuples = r.KnowsAllTuples || w.startsEmpty
	if w.write.Verb != wire.Remove {
		r.LastAliveAt = max(r.LastAliveAt, position)
	}
	// A retry can show that the resource came back earlier than was known.
	if creates || w.write.Intent == op.BothEndsExist {
		r.RestoredAt = min(r.RestoredAt, position)
	}
	if creates {
		r.HasCreate = true
		r.CreatedAt = max(r.CreatedAt, position)
		if !w.stamp.Sequence.IsZero() {
			r.Slot(record.Creates).Put(record.CreateMember(w.stamp))
		}
	}
	if !r.Deleted {
		return
	}
	w.restore(r)
	// Format 1 left bindings pointing at a deleted role, and they must not come back with its ID.
	if w.write.Type.Kind == policy.RoleV2 {
		w.endReferences(w.write.Type, r, position)
	}
}

func (s *step) restore(r *record.Record) {
	r.Deleted = false
	r.RestoredAt = s.stamp.Position
	r.CreatedAt = max(r.CreatedAt, s.stamp.Position)
}

// applyDeferred applies the members that were waiting for this create, and returns the slots that changed.
func (w *writeStep) applyDeferred() (changed []string) {
	if w.write.Verb != wire.Create || w.record.Deletes.IsZero() {
		return nil
	}
	for _, slot := range w.record.Fields() {
		for _, m := range slot.All() {
			added := slot.LastChange(m)
			if m.State != record.Deferred || w.stamp.After(added) {
				continue
			}
			m.State = record.Present
			if w.endedBySubjectsDelete(slot.PlaceOf(m.Value), added.Position) {
				m.State = record.Removed
			}
			w.put(slot, m)
			changed = append(changed, slot.Name)
		}
	}
	return changed
}
