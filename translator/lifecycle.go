package translator

import (
	"slices"
	"time"

	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/core/wire"
)

// clockLeeway is how far a producer's clock may be ahead of the log's and still order events.
const clockLeeway = 15 * time.Minute

// clock returns the producer's time in microseconds, or 0 if it is absent or cannot be believed.
func (w *work) clock() int64 {
	if e := w.event; !e.Time.IsZero() && (e.Logged.IsZero() || e.Time.Before(e.Logged.Add(clockLeeway))) {
		return e.Time.UnixMicro()
	}
	return 0
}

// isWrite reports whether the event is a write request, which says that both its ends exist.
func (w *work) isWrite() bool { return w.event.Verb == wire.Add && w.event.Origin == Requested }

// admit holds the ordering rules that concern the whole resource, for all but a delete.
func (w *work) admit(r *record.Record) error {
	creates, ordered := w.event.Verb == wire.Create, w.mark.Compares(r.Deletes.Last().Sequence)
	switch {
	// What came before a delete ended with it, however late it arrives.
	case r.Deletes.Outranks(w.mark) && r.Deleted:
		return skip(Deleted, "%s was deleted at sequence %d", w.id, r.Deletes.Position)
	case r.Deletes.Outranks(w.mark):
		return skip(Stale, "%s was deleted under a higher sequence", w.id)
	case r.Deletes.After(w.stamp):
		return skip(Superseded, "%s was deleted since, at sequence %d", w.id, r.Deletes.Position)
	// A create may still come from between the delete and this event, late or as a retry. So this one is kept in waiting.
	case ordered && !creates:
		w.latent = !inLife(r, w.mark)
	// With no sequence to go by, a clock is the only sign that a create is an old one.
	case creates && r.Deleted && !slices.ContainsFunc(r.Deletes.Sequences, w.mark.Compares) && w.clock() != 0 && w.clock() < r.DeleteClock:
		return skip(Deleted, "%s was deleted at sequence %d", w.id, r.Deletes.Position)
	case creates, w.isWrite():
	// It waits by position alone, because a producer may count from 1 again after a delete.
	case r.Deleted, r.RestoredAt > w.stamp.Position:
		w.latent, w.stamp.Sequence = true, record.Sequence{}
	}
	return nil
}

// waiting is the outcome of an event that falls between a delete and the next create.
func waiting(r *record.Record) error {
	if r.Deleted {
		return skip(Deleted, "%s was deleted at sequence %d", r.ID, r.Deletes.Position)
	}
	return skip(Superseded, "%s stood deleted at the time, until sequence %d", r.ID, r.RestoredAt)
}

// inLife reports whether a sequence that is above the last delete's is not below that of the create after it.
func inLife(r *record.Record, m record.Sequence) bool {
	if r.Deleted {
		return false
	}
	births := slices.DeleteFunc(r.Slot(record.Creates).All(), func(b record.Member) bool { return !m.Compares(b.LastEdit.Last().Sequence) })
	return len(births) == 0 || slices.ContainsFunc(births, func(b record.Member) bool { return !b.LastEdit.Outranks(m) })
}

// begin notes a create, or a return from a delete.
func (w *work) begin(r *record.Record) {
	if w.latent {
		return
	}
	creates := w.event.Verb == wire.Create
	w.fresh, w.first = r.Deleted || !r.Known && creates, creates && !r.HasCreate
	r.Known, r.Complete, r.HasCreate = true, r.Complete || w.fresh, r.HasCreate || creates
	if w.event.Verb != wire.Remove {
		r.ChangedAt = max(r.ChangedAt, w.stamp.Position)
	}
	if r.RestoredAt > w.stamp.Position && (creates || w.isWrite()) {
		r.RestoredAt = w.stamp.Position
	}
	if creates {
		if r.CreatedAt = max(r.CreatedAt, w.stamp.Position); w.mark.Value != "" {
			r.Slot(record.Creates).Put(record.CreateMember(w.stamp))
		}
	}
	if !r.Deleted {
		return
	}
	w.revive(r)
	// Format 1 left bindings pointing at a deleted role, and they must not wake with its ID.
	if w.kind.Kind == policy.RoleV2 {
		w.leave(w.kind, r, w.stamp.Position)
	}
}

func (w *work) revive(r *record.Record) {
	r.Deleted, r.RestoredAt, r.CreatedAt = false, w.stamp.Position, max(r.CreatedAt, w.stamp.Position)
}

// awaken applies what was waiting for this create, and returns the slots that changed.
func (w *work) awaken(r *record.Record) (changed []string) {
	if w.event.Verb != wire.Create || r.Deletes.IsZero() {
		return nil
	}
	for _, s := range fieldsOf(r) {
		for _, m := range s.All() {
			last := s.LastChange(m)
			if m.State != record.Deferred || w.stamp.After(last) {
				continue
			}
			if m.State = record.Present; w.gone(r.Type, s.Name, m.Value, last.Position) {
				m.State = record.Removed
			}
			w.put(r, s, m)
			changed = append(changed, s.Name)
		}
	}
	return changed
}

func fieldsOf(r *record.Record) []*record.Slot {
	return slices.DeleteFunc(r.Slots(), func(s *record.Slot) bool { return !record.IsField(s.Name) })
}

// retype moves a resource's tuples to the type that the policy now gives its prefix.
func (w *work) retype(r *record.Record, kind *policy.Type) (retyped bool) {
	if r.Type == "" || r.Type == kind.Name {
		r.Type = kind.Name
		return false
	}
	moving := map[*record.Slot][]record.Member{}
	for _, s := range fieldsOf(r) {
		for _, m := range s.All() {
			if m.State == record.Present {
				moving[s] = append(moving[s], m)
				m.State = record.Removed
				w.put(r, s, m)
			}
		}
	}
	r.Type = kind.Name
	for _, s := range fieldsOf(r) {
		for _, m := range moving[s] {
			if m.DeadLetters = nil; !record.IsRelation(s.Name) || TupleOf(placeOf(r, s, m.Value), m).HeldBy(w.policy) {
				w.put(r, s, m)
			}
		}
	}
	return true
}
