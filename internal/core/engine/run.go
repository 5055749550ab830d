package engine

import (
	"github.com/relsync/relsync/internal/core/op"
	"github.com/relsync/relsync/internal/core/outcome"
	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/core/zed"
)

// strictness says which checks a run makes.
type strictness uint8

const (
	allChecks strictness = iota
	// noAdmissionChecks leaves out the checks that only keep a new event from being accepted, such as those of the HTTP API.
	noAdmissionChecks
	// dryRun is like that, and also runs the changes that could be read only in part.
	// It is always undone, and serves to find what a rejected message would have revoked.
	dryRun
)

// run is one pass over some operations. It changes records in the attempt's edit, and collects the tuple updates.
type run struct {
	*attempt
	policy     *policy.Policy
	strictness strictness

	outcome outcome.Outcome
	updates []tuple.Update
	// revocations lists the changes that took access away.
	revocations []record.Revocation
	// hidesRevocation says that an operation revokes something, and that there is no telling what.
	hidesRevocation bool

	// updated holds the keys of the first updatesIndexed updates. Only a run that sweeps fills it.
	updated        map[tuple.Tuple]bool
	updatesIndexed int
}

func (a *attempt) newRun(strictness strictness) *run {
	return &run{attempt: a, policy: a.plan.Policy, strictness: strictness}
}

// runOperations applies operations in order. It goes on past one that is rejected, so that a dry run sees them all.
func (a *attempt) runOperations(operations []op.Operation, strictness strictness) *run {
	r := a.newRun(strictness)
	r.outcome.Status = outcome.Applied
	for i, operation := range operations {
		next := outcome.Outcome{Status: outcome.Applied}
		if exception := r.apply(operation); exception != nil {
			next = *exception
		}
		if i == 0 {
			r.outcome = next
		} else {
			r.outcome = combine(r.outcome, next)
		}
	}
	return r
}

// apply returns nil if all of the operation applied. Otherwise it says what was left out, or why none of it applied.
// The functions that it calls return a *outcome.Outcome in the same way.
func (r *run) apply(operation op.Operation) *outcome.Outcome {
	switch operation := operation.(type) {
	case *op.Write:
		return r.applyWrite(operation, r.stamp)
	case *op.Delete:
		return r.applyDelete(operation, r.stamp)
	case *op.Row:
		return r.applyRow(operation)
	}
	return nil
}

// combine gives the outcome of two operations. A message is rejected if either is, and
// otherwise applies if either does. It has the first reason that there is.
func combine(first, second outcome.Outcome) outcome.Outcome {
	switch {
	case first.Status == outcome.Rejected:
		return first
	case second.Status == outcome.Rejected:
		return second
	}
	combined := first
	if second.Status == outcome.Applied {
		combined.Status = outcome.Applied
	}
	if first.Reason == "" {
		combined.Reason = second.Reason
		combined.Detail = second.Detail
	}
	return combined
}

// put stores a member, and writes or deletes its tuple if that comes, changes or goes.
// Every change that a rule makes to a member goes through here.
func (r *run) put(s *record.Slot, m record.Member) {
	old := s.Get(m.Value)
	if m.State == record.Removed {
		m.Condition = ""
		m.RowCounts = nil
	}
	s.Put(m)

	wasPresent := old.State == record.Present
	isPresent := m.State == record.Present
	changed := wasPresent != isPresent || isPresent && old.Condition != m.Condition
	if !changed || !record.HoldsTuples(s.Name) {
		return
	}
	place := s.PlaceOf(m.Value)
	update := tuple.Update{Tuple: record.TupleOf(place, m)}
	if !isPresent {
		update = tuple.Update{Tuple: update.Key(), Delete: true}
	}
	r.updates = append(r.updates, update)
	if r.revokes(place, old, update) {
		r.revocations = append(r.revocations, record.Revocation{Place: place, MissingBan: !wasPresent})
	}
}

// revokes reports whether an update to a member takes any access away.
func (r *run) revokes(place record.Place, old record.Member, update tuple.Update) bool {
	var oldCondition tuple.Condition
	counted := old.State == record.Present
	if counted {
		oldCondition = record.TupleOf(place, old).Condition
		counted = !oldCondition.Expired(r.plan.Logged)
	}
	direction := r.policy.Direction(place.Type, update.Relation)
	grantShrinks := counted && (update.Delete || !oldCondition.Within(update.Condition))
	banGrows := !update.Delete && (!counted || !update.Condition.Within(oldCondition))
	return direction&zed.Widens != 0 && grantShrinks || direction&zed.Narrows != 0 && banGrows
}

// sweep deletes a tuple that was read from SpiceDB, unless the records hold it. That ends other writers' tuples.
func (r *run) sweep(t tuple.Tuple) {
	if r.hasUpdated(t) || HasTuple(r.edit, t) {
		return
	}
	r.updates = append(r.updates, tuple.Update{Tuple: t.Key(), Delete: true})
	place := record.PlaceOf(t)
	if r.policy.Direction(t.Resource.Type, t.Relation) != zed.Narrows {
		r.revocations = append(r.revocations, record.Revocation{Place: place})
	}
	// A dead letter may be watching the tuple, and has to learn that it has gone.
	m := r.edit.Peek(place.ID).Slot(place.Slot).Get(place.Value)
	if len(m.DeadLetters) > 0 && !m.MissingBan {
		m.State = record.Removed
		r.edit.Get(place.ID).Slot(place.Slot).Put(m)
	}
}

func (r *run) hasUpdated(t tuple.Tuple) bool {
	if r.updated == nil {
		r.updated = map[tuple.Tuple]bool{}
	}
	for _, update := range r.updates[r.updatesIndexed:] {
		r.updated[update.Key()] = true
	}
	r.updatesIndexed = len(r.updates)
	return r.updated[t.Key()]
}

// retype moves a resource's tuples to the type that the policy now gives its prefix, and reports whether that is another.
func (r *run) retype(rec *record.Record, t *policy.Type) bool {
	if rec.Type == "" || rec.Type == t.Name {
		rec.Type = t.Name
		return false
	}
	moving := map[*record.Slot][]record.Member{}
	for _, s := range rec.Fields() {
		for _, m := range s.All() {
			if m.State == record.Present {
				moving[s] = append(moving[s], m)
				m.State = record.Removed
				r.put(s, m)
			}
		}
	}
	rec.Type = t.Name
	for _, s := range rec.Fields() {
		for _, m := range moving[s] {
			// The tuples that its dead letters listed have just gone.
			m.DeadLetters = nil
			if !record.IsRelation(s.Name) || r.policy.AllowsTuple(record.TupleOf(s.PlaceOf(m.Value), m)) {
				r.put(s, m)
			}
		}
	}
	return true
}
