package engine

import (
	"slices"

	"github.com/relsync/relsync/internal/core/op"
	"github.com/relsync/relsync/internal/core/outcome"
	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/core/wire"
)

// applyDelete ends all that came before the delete. What came after it, and only arrived first, stays.
func (r *run) applyDelete(d *op.Delete, stamp record.Stamp) *outcome.Outcome {
	s := step{run: r, target: d.Target, stamp: stamp}
	rec := r.edit.Get(d.Resource.ID)
	if conflict := s.guard(rec, wire.Delete, nil); conflict != nil {
		return conflict
	}
	if tooLate := s.admitDelete(rec); tooLate != nil {
		return tooLate
	}
	wasDeleted := rec.Deleted
	if stop := s.destroy(d.Type, rec, s.placeDelete(rec)); stop != nil {
		return stop
	}
	if wasDeleted && len(r.updates) == 0 {
		return skipAsAlreadyDeleted(rec)
	}
	return s.reportLeftOut(rec.Deleted || len(r.updates) > 0)
}

// admitDelete skips a delete that a later one has made needless.
func (s *step) admitDelete(r *record.Record) *outcome.Outcome {
	switch {
	case s.target.Intent == op.UnlessHeardOf && lastHeardOf(r) > s.stamp.Position:
		return outcome.Skip(outcome.Superseded, "%s has changed since", r.ID)
	case !r.Deletes.After(s.stamp):
		return nil
	case r.Deleted:
		return skipAsAlreadyDeleted(r)
	case r.Deletes.Outranks(s.stamp.Sequence):
		return outcome.Skip(outcome.Stale, "%s was deleted under a higher sequence", r.ID)
	}
	return outcome.Skip(outcome.Superseded, "%s was deleted since, at sequence %d", r.ID, r.Deletes.Position)
}

func skipAsAlreadyDeleted(r *record.Record) *outcome.Outcome {
	return outcome.Skip(outcome.Deleted, "%s was already deleted", r.ID)
}

// lastHeardOf returns the position of the last event that said that a resource exists, or named it.
func lastHeardOf(r *record.Record) uint64 {
	position := max(r.LastAliveAt, r.CreatedAt)
	for _, reference := range r.AllReferences() {
		position = max(position, reference.Since)
	}
	return position
}

// deletion is where a delete stands in the life of a resource.
type deletion struct {
	stamp record.Stamp
	reach reach
}

// reach says how much of a resource a deletion ends.
type reach uint8

const (
	// endsEverything is for a role or binding that goes with the resource to which it is attached.
	endsEverything reach = iota
	// endsWhatCameBefore is for the resource's own delete.
	endsWhatCameBefore
	// endsEarlierLife is the same for a delete that a later create has overtaken. The resource still exists.
	endsEarlierLife
)

// spares reports whether a change comes after the deletion, and so outlasts it.
func (d deletion) spares(change record.Stamp) bool {
	return d.reach != endsEverything && change.After(d.stamp)
}

// placeDelete orders a delete against the creates of its resource.
func (s *step) placeDelete(r *record.Record) deletion {
	d := deletion{stamp: s.stamp, reach: endsWhatCameBefore}
	creates := r.Slot(record.Creates).All()

	// The last create's position counts only if no sequence orders the two.
	orderedBySequence := slices.ContainsFunc(creates, func(create record.Member) bool {
		return create.LastEdit.Position == r.CreatedAt && create.LastEdit.Last().Sequence.Compares(s.stamp.Sequence)
	})
	if r.CreatedAt > s.stamp.Position && !orderedBySequence {
		d.reach = endsEarlierLife
		s.leaveOut(outcome.Superseded, "its create")
	}
	for _, create := range creates {
		if create.LastEdit.Outranks(s.stamp.Sequence) {
			// Sequences compare only on one resource. For all others, the delete stands where that create does.
			d.stamp.Position = min(d.stamp.Position, create.LastEdit.Position)
			d.reach = endsEarlierLife
			s.leaveOut(outcome.Stale, "its create")
		}
	}
	return d
}

// destroy removes a resource's tuples, its memberships, and the roles and bindings that are attached to it.
// It leaves a tombstone, unless something later says that the resource exists.
func (s *step) destroy(t *policy.Type, r *record.Record, d deletion) *outcome.Outcome {
	wasAttachedTo := AttachedTo(r)
	knewAllTuples := r.KnowsAllTuples
	s.retype(r, t)
	s.markDeleted(r, d)
	for _, slot := range r.Fields() {
		s.clearSlot(r, slot, d)
	}
	if t.Kind != policy.Resource {
		if r.Deleted {
			r.Created = record.Signature{}
			r.Updated = record.Signature{}
		}
		s.deriveTuples(t, r)
		if stop := s.relistV1Role(t, r, wasAttachedTo); stop != nil {
			return stop
		}
	}
	s.endReferences(t, r, d.stamp.Position)

	// A resource can have very many bindings, so those that go with it are spared the reads if relsync made them.
	var stored []tuple.Tuple
	sparesReads := t.Kind == policy.Binding && r.ID != s.target.Resource.ID && knewAllTuples
	if !sparesReads {
		stored = s.sweepResource(t, r.ID, d.stamp.Position)
	}
	return s.destroyAttached(r, stored, d.stamp.Position)
}

func (s *step) markDeleted(r *record.Record, d deletion) {
	creates := r.Slot(record.Creates)
	for _, create := range creates.All() {
		if !d.spares(create.LastEdit.Last()) {
			creates.Forget(create.Value)
		}
	}
	createdAgain := d.reach == endsEarlierLife
	switch {
	case createdAgain:
		r.Deleted = false
	case !r.Deleted:
		r.Deleted = !changedAfter(r, d)
	}
	r.Known = true
	r.KnowsAllTuples = true
	r.HasCreate = r.HasCreate && createdAgain
	r.Deletes = r.Deletes.With(d.stamp)
	r.DeleteClock = max(r.DeleteClock, s.producerClock())
	r.RestoredAt = min(r.RestoredAt, d.stamp.Position)
}

// changedAfter reports whether a retried delete finds later changes that no sequence orders.
// Their service then still takes the resource to exist, so it stays.
func changedAfter(r *record.Record, d deletion) bool {
	isLater := func(change record.Stamp) bool {
		return d.spares(change) && !change.Sequence.Compares(d.stamp.Sequence)
	}
	for _, slot := range r.Fields() {
		if isLater(slot.Replaced.Last()) {
			return true
		}
		for _, m := range slot.All() {
			if m.State == record.Present && isLater(slot.LastChange(m)) {
				return true
			}
		}
	}
	return false
}

func (s *step) clearSlot(r *record.Record, slot *record.Slot, d deletion) {
	// Where no replace speaks for the whole slot, only a tombstone tells an ended tuple from another writer's.
	givesTuples := record.HoldsTuples(slot.Name) || slot.Name == record.Actions
	needsTombstones := givesTuples && !slot.WasReplaced

	for _, m := range slot.All() {
		switch {
		case d.spares(slot.LastChange(m)):
			m = s.spared(r, slot, m, d)
		case needsTombstones:
			m = record.Member{Value: m.Value, State: record.Removed}
		default:
			m = record.Member{Value: m.Value}
		}
		s.put(slot, m)
	}
	slot.Forgotten = record.Watermark{}
	slot.MembersLost = false
	if !d.spares(slot.Replaced.Last()) {
		slot.Replaced = record.Watermark{}
	}
}

// spared returns what becomes of a member that was changed after the delete.
// If it was added while the resource did not exist, it now waits for a create.
func (s *step) spared(r *record.Record, slot *record.Slot, m record.Member, d deletion) record.Member {
	if m.State != record.Present {
		return m
	}
	added := slot.LastChange(m).Sequence
	orderedBySequence := added.Compares(d.stamp.Sequence)
	switch {
	case r.Deleted, orderedBySequence && !existsAt(r, added):
		m.State = record.Deferred
	case orderedBySequence:
		s.leaveOut(outcome.Stale, op.FieldName(s.target.Type, slot.Name))
	default:
		s.leaveOut(outcome.Superseded, op.FieldName(s.target.Type, slot.Name))
	}
	return m
}
