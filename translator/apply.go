package translator

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/relsync/relsync/events"
	"github.com/relsync/relsync/policy"
)

// Apply returns what a planned event changes. An error comes from the State,
// and says nothing about the event.
func (t *Translator) Apply(state State, p *Plan) (Effect, error) {
	if outcome, decided := p.Outcome(); decided {
		return Effect{Outcome: outcome}, nil
	}
	w := work{Plan: p, policy: t.policy, state: state, records: map[string]*loaded{}}
	outcome := Outcome{Status: Applied}
	err := w.run()
	if v, ok := errors.AsType[*verdict](err); ok {
		outcome = Outcome(*v)
	} else if err != nil {
		return Effect{}, err
	}
	if outcome.Status == Rejected {
		return Effect{Outcome: outcome}, nil
	}
	effect := Effect{Outcome: outcome, Updates: w.updates, Records: make(map[string]Record, 1)}
	for id, r := range w.records {
		if !r.changed {
			continue
		}
		if effect.Records[id] = r.encode(); len(effect.Records[id]) > maxRecordSize {
			detail := fmt.Sprintf("the roles and attributes of %s would pass the limit of %d KiB", id, maxRecordSize>>10)
			return Effect{Outcome: Outcome{Rejected, TooLarge, detail}}, nil
		}
	}
	return effect, nil
}

// work is one event being applied, on its own copies of the records.
type work struct {
	*Plan
	policy  *policy.Policy
	state   State
	records map[string]*loaded
	updates []Update
	// leftOut names what the event did not get to change, and why.
	leftOut []string
	why     Reason
}

type loaded struct {
	*record
	absent, changed bool
	// fresh says that the resource had no tuples before this event.
	fresh bool
}

func (w *work) load(id string) (*loaded, error) {
	err := w.loadAll([]string{id})
	return w.records[id], err
}

func (w *work) loadAll(ids []string) error {
	ids = slices.DeleteFunc(slices.Clone(ids), func(id string) bool { return w.records[id] != nil })
	if len(ids) == 0 {
		return nil
	}
	stored, err := w.state.Records(ids...)
	if err != nil {
		return err
	}
	for i, id := range ids {
		r, err := stored[i].decode()
		if err != nil {
			return fmt.Errorf("%s: %w", id, err)
		}
		w.records[id] = &loaded{record: r, absent: stored[i] == nil}
	}
	return nil
}

func (w *work) run() error {
	r, err := w.load(w.resource.ID)
	if err != nil {
		return err
	}
	if r.hasSeen(w.event.Fingerprint) {
		return skip(Duplicate, "the same event came before")
	}
	if w.event.Origin == Guarded {
		if err := w.guard(r); err != nil {
			return err
		}
	}
	r.remember(w.event.Fingerprint)
	r.changed = true
	if err := w.admit(r); err != nil {
		return err
	}
	if w.event.Verb == events.Delete {
		return w.delete(r)
	}
	w.begin(r)
	if w.kind.Kind != policy.Resource {
		return w.changeRole(r)
	}
	applied, err := w.changeSlots(r, w.changes)
	return cmp.Or(err, w.partly(len(applied) > 0))
}

// admit holds the ordering rules that concern the whole resource.
func (w *work) admit(r *loaded) error {
	verb, position := w.event.Verb, w.event.Position
	revives := verb == events.Create || verb == events.Add && w.event.Origin == Requested
	switch {
	case r.deletedAt > position:
		return skip(Superseded, "%s was deleted since, at sequence %d", w.resource.ID, r.deletedAt)
	case verb == events.Delete && r.createdAt > position:
		return skip(Superseded, "%s was created since, at sequence %d", w.resource.ID, r.createdAt)
	case r.revivedAt > position && !revives:
		return skip(Superseded, "%s stood deleted at the time, until sequence %d", w.resource.ID, r.revivedAt)
	case r.deleted && verb == events.Delete:
		return nil
	case r.deleted && (!revives || verb == events.Create && w.olderThanDelete(r)):
		return skip(Deleted, "%s was deleted at sequence %d", w.resource.ID, r.deletedAt)
	case r.deaths.outrank(w.mark), verb == events.Delete && r.births.outrank(w.mark):
		return skip(Stale, "%s was created or deleted under a higher sequence", w.resource.ID)
	}
	return nil
}

func (w *work) olderThanDelete(r *loaded) bool {
	if r.deaths.compareTo(w.mark) {
		return r.deaths.outrank(w.mark)
	}
	return r.deathTime != 0 && !w.event.Time.IsZero() && w.event.Time.UnixMicro() < r.deathTime
}

// begin notes a create, or a return from a delete.
func (w *work) begin(r *loaded) {
	position := w.event.Position
	r.fresh = r.deleted || r.absent && w.event.Verb == events.Create
	r.complete = r.complete || r.fresh
	if r.deleted || r.revivedAt > position {
		r.revivedAt = position
	}
	if r.deleted || w.event.Verb == events.Create {
		r.createdAt = max(r.createdAt, position)
	}
	if w.event.Verb == events.Create {
		r.births.raise(w.mark)
		r.birthPrint = w.event.Fingerprint
	}
	r.deleted = false
}

func (w *work) leaveOut(why Reason, what string) {
	w.why = cmp.Or(w.why, why)
	if !slices.Contains(w.leftOut, what) {
		w.leftOut = append(w.leftOut, what)
	}
}

// partly reports what was left out, if anything was.
func (w *work) partly(applied bool) error {
	if len(w.leftOut) == 0 {
		return nil
	}
	const shown = 10
	slices.Sort(w.leftOut)
	what := strings.Join(w.leftOut[:min(len(w.leftOut), shown)], ", ")
	if len(w.leftOut) > shown {
		what += fmt.Sprintf(" and %d more", len(w.leftOut)-shown)
	}
	v := &verdict{Skipped, w.why, "changed since, so left alone: " + what}
	if w.why == Stale {
		v.Detail = "set under a higher sequence, so left alone: " + what
	}
	if applied {
		v.Status = Applied
	}
	return v
}

func (w *work) write(tuples []Tuple, deleting bool) {
	for _, tuple := range tuples {
		if deleting {
			tuple = tuple.Key()
		}
		w.updates = append(w.updates, Update{tuple, deleting})
	}
}

// replace writes the difference between two sets of tuples.
func (w *work) replace(before, after []Tuple) {
	if len(before) == 0 {
		w.write(after, false)
		return
	}
	had := make(map[Tuple]Caveat, len(before))
	for _, tuple := range before {
		had[tuple.Key()] = tuple.Caveat
	}
	for _, tuple := range after {
		if caveat, found := had[tuple.Key()]; !found || caveat != tuple.Caveat {
			w.updates = append(w.updates, Update{Tuple: tuple})
		}
		delete(had, tuple.Key())
	}
	for _, tuple := range before {
		if _, left := had[tuple.Key()]; left {
			w.updates = append(w.updates, Update{tuple.Key(), true})
			delete(had, tuple.Key())
		}
	}
}
