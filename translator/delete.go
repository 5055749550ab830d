package translator

import (
	"cmp"
	"slices"

	"github.com/relsync/relsync/policy"
)

func (w *work) delete(r *loaded) error {
	if slices.ContainsFunc(r.slots, func(s *slot) bool { return s.changedAt > w.event.Position }) {
		return w.deleteAroundLaterChanges(r)
	}
	again := r.deleted
	if err := w.destroy(w.resource, r); err != nil {
		return err
	}
	r.deaths.raise(w.mark)
	if again && len(w.updates) == 0 {
		return skip(Deleted, "%s was already deleted", w.resource.ID)
	}
	return w.partly(true)
}

// deleteAroundLaterChanges is a retried delete of a resource that has changed
// since. The resource stays, and loses the relations that have not changed.
func (w *work) deleteAroundLaterChanges(r *loaded) error {
	cleared := Plan{kind: w.kind}
	cleared.clearUnnamed()
	for _, s := range r.slots {
		if s.changedAt > w.event.Position {
			w.leaveOut(Superseded, describeSlot(w.kind, s.name))
		}
	}
	_, err := w.changeSlots(r, cleared.changes)
	return cmp.Or(err, w.partly(len(w.updates) > 0))
}

// destroy removes a resource's tuples, the roles and bindings that live on it,
// and its memberships, and leaves a tombstone.
func (w *work) destroy(object Object, r *loaded) error {
	kind := w.policy.Type(object.Type)
	own, naming, err := w.tuplesAround(kind, object, r)
	if err != nil {
		return err
	}
	w.write(own, true)
	if kind.Kind == policy.RoleV1 {
		if err := w.listRole(r.home(), object.ID, false); err != nil {
			return err
		}
	}
	residents := w.residents(own, r.roles)
	*r.record = record{
		complete: true, deleted: true, deletedAt: w.event.Position,
		births: r.births, deaths: r.deaths, deathTime: r.deathTime, birthPrint: r.birthPrint, seen: r.seen,
	}
	if r.changed = true; !w.event.Time.IsZero() {
		r.deathTime = max(r.deathTime, w.event.Time.UnixMicro())
	}
	if err := w.leave(kind, object, naming); err != nil {
		return err
	}
	return w.evict(object, residents)
}

// tuplesAround returns the tuples on a resource and those that name it. It reads
// them even when the record is complete, so that other writers' grants end too.
// Only the bindings that go with their resource, which can be many, are spared that.
func (w *work) tuplesAround(kind *policy.Type, object Object, r *loaded) (own, naming []Tuple, err error) {
	large := slices.ContainsFunc(r.slots, func(s *slot) bool { return s.large })
	if kind.Kind == policy.Binding && object != w.resource && r.complete && !large {
		return r.relationTuples(object), r.grants().tuples(w.policy, kind, object), nil
	}
	if own, err = w.state.Tuples(Filter{Resource: object}); err != nil {
		return nil, nil, err
	}
	if kind.Kind != policy.Resource || kind.Principal || kind.Members != "" {
		naming, err = w.state.Tuples(Filter{Subject: object})
	}
	return own, naming, err
}

func (r *record) relationTuples(object Object) (tuples []Tuple) {
	for _, s := range r.slots {
		if isRelation(s.name) {
			tuples = append(tuples, tuplesOf(object, s.name, s.values)...)
		}
	}
	return tuples
}

// residents returns the IDs of the roles and bindings that live on a resource.
func (w *work) residents(own []Tuple, v1Roles []string) []string {
	ids := slices.Clone(v1Roles)
	for _, tuple := range own {
		if kind := w.policy.Type(tuple.Subject.Type); kind != nil && isManaged(kind, tuple.Subject, tuple) {
			ids = append(ids, tuple.Subject.ID)
		}
	}
	return sortedSet(ids)
}

func (w *work) evict(home Object, residents []string) error {
	if err := w.loadAll(residents); err != nil {
		return err
	}
	for _, id := range residents {
		r := w.records[id]
		kind, err := w.policy.Resolve(id)
		if err != nil || kind.Kind == policy.Resource || r.deleted || r.peek(homeSlot).set && r.home() != home {
			continue
		}
		if err := w.destroy(Object{kind.Name, id}, r); err != nil {
			return err
		}
	}
	return nil
}

// leave takes a deleted subject out of its memberships, and ends the grants of
// a deleted role or binding. Children keep pointing at a deleted parent.
func (w *work) leave(kind *policy.Type, object Object, naming []Tuple) error {
	var memberships []Tuple
	var holders []string
	for _, tuple := range naming {
		if isManaged(kind, object, tuple) {
			w.write([]Tuple{tuple}, true)
		} else if isMembership(w.policy, tuple) {
			memberships, holders = append(memberships, tuple), append(holders, tuple.Resource.ID)
		}
	}
	if err := w.loadAll(sortedSet(holders)); err != nil {
		return err
	}
	for _, tuple := range memberships {
		holder := w.records[tuple.Resource.ID]
		s := holder.peek(tuple.Relation)
		if s.changedAt > w.event.Position {
			w.leaveOut(Superseded, tuple.Resource.ID+"#"+tuple.Relation)
			continue
		}
		w.write([]Tuple{tuple}, true)
		if kept := without(s.values, []string{subjectValue(tuple.Subject, tuple.SubjectRelation)}); len(kept) < len(s.values) {
			holder.slot(tuple.Relation).values, holder.changed = kept, true
		}
	}
	return nil
}

// isMembership reports whether a tuple ends when its subject is deleted.
func isMembership(p *policy.Policy, t Tuple) bool {
	if kind := p.Type(t.Resource.Type); kind != nil {
		relation := kind.Relation(t.Relation)
		return relation != nil && relation.LeftBy(t.Subject.Type)
	}
	return false
}
