package translator

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/relsync/relsync/internal/core/attempt"
	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/core/wire"
)

// maxRecordSize bounds what no page can take from a record, which must fit in one NATS message.
const maxRecordSize = 512 << 10

// Apply returns what a planned event changes. An error comes from the State,
// and says nothing about the event.
func (t *Translator) Apply(state State, p *Plan) (Effect, error) {
	edit := NewEdit(state)
	effect, _, err := t.Attempt(edit, state, p, attempt.Terms{})
	if err == nil {
		effect.Records, err = Changes(edit)
	}
	if err != nil {
		return Effect{}, err
	}
	return effect, nil
}

// NewEdit starts a change to a state, for relsync's own packages.
func NewEdit(state State) *record.Edit {
	return record.NewEdit(func(keys ...string) ([][]byte, error) {
		records, err := state.Records(keys...)
		values := make([][]byte, len(records))
		for i, r := range records {
			values[i] = r
		}
		return values, err
	})
}

// Changes ends an edit, and returns the records of its Effect.
func Changes(edit *record.Edit) (map[string]Record, error) {
	records := map[string]Record{}
	err := edit.Changes(func(key string, value []byte) { records[key] = value })
	return records, err
}

// Attempt is Apply for relsync's own packages. It leaves the records in a new edit, for the caller to add to.
func (t *Translator) Attempt(edit *record.Edit, state State, p *Plan, terms attempt.Terms) (Effect, attempt.Rejection, error) {
	if p.verdict != nil && p.verdict.Status == Skipped {
		return Effect{Outcome: Outcome(*p.verdict)}, attempt.Rejection{}, nil
	}
	edit.Position = p.event.Position
	start := work{Plan: p, policy: t.policy, state: state, edit: edit, stamp: record.Stamp{Position: p.event.Position, Sequence: p.mark}, lenient: terms.Lenient}
	if p.whole != nil {
		return t.attemptWhole(start, terms)
	} else if p.id == "" {
		p.sight(edit, p.event.Position, false)
		return Effect{Outcome: Outcome(*p.verdict)}, attempt.Rejection{}, edit.Err()
	}
	var copied bool
	if start.stamp, copied = p.place(edit.Get(p.id)); copied {
		return Effect{Outcome: Outcome{Skipped, Duplicate, "the same event came before"}}, attempt.Rejection{}, edit.Err()
	}
	outcome := Outcome{Status: Rejected}
	if p.verdict != nil {
		outcome = Outcome(*p.verdict)
	}
	if !terms.Held && (p.verdict == nil || terms.Lenient && p.salvageable()) {
		w := start
		var err error
		if outcome, err = w.judge(); err != nil {
			return Effect{}, attempt.Rejection{}, err
		}
		if outcome.Status != Rejected {
			return w.accept(outcome), attempt.Rejection{Partly: true}, nil
		}
		edit.Reset()
	}
	return start.turnDown(outcome, terms)
}

// place returns where an event stands among those on its resource, and whether it is a copy of one that is done with.
func (p *Plan) place(r *record.Record) (stamp record.Stamp, copied bool) {
	stamp = record.Stamp{Position: p.event.Position, Sequence: p.mark}
	if p.event.Identity == 0 {
		return stamp, false
	}
	seen := r.Sighting(p.event.Identity)
	// A copy of a rejected event is a retry of it, so it cannot undo what came in between.
	if seen.State == record.Deferred {
		stamp.Position = min(stamp.Position, seen.LastEdit.Position)
	}
	return stamp, seen.State == record.Present || seen.State == record.Unknown && !p.event.Retried && slices.Contains(r.Format1Fingerprints, p.event.Fingerprint)
}

// work is one event being applied.
type work struct {
	*Plan
	policy  *policy.Policy
	state   State
	edit    *record.Edit
	stamp   record.Stamp
	lenient bool
	// sure leaves out the changes that are doubtful.
	sure bool
	// keyless marks the delete of a row that cannot be told.
	keyless bool
	// fresh says that the resource had no tuples before this event, and first that this is its first create.
	fresh, first bool
	// latent says that the event falls between a delete and the next create, as far as is known.
	latent  bool
	updates []Update
	// touched holds the keys of the first swept updates, for sweep.
	touched map[Tuple]bool
	swept   int
	// ended lists the changes that took access away.
	ended []attempt.Revocation
	// leftOut names what the event did not get to change, and why.
	leftOut []string
	why     Reason
}

// judge runs the event, and tells its outcome from an error of the state.
func (w *work) judge() (Outcome, error) { return w.verdictOf(w.run()) }

func (w *work) verdictOf(err error) (Outcome, error) {
	if w.edit.Err() != nil {
		return Outcome{}, w.edit.Err()
	}
	if v, ok := errors.AsType[*verdict](err); ok {
		return Outcome(*v), nil
	}
	return Outcome{Status: Applied}, err
}

func (w *work) accept(outcome Outcome) Effect {
	rejectedAt := uint64(0)
	switch {
	case w.misshapen != nil:
		outcome, rejectedAt = Outcome(*w.misshapen), w.stamp.Position
	case w.verdict != nil && outcome.Reason == "":
		outcome.Reason, outcome.Detail = w.verdict.Reason, "left out: "+w.verdict.Detail
	}
	w.sight(w.edit, rejectedAt, false)
	return Effect{Outcome: outcome, Updates: w.updates}
}

// turnDown rejects the event. Of a remove, what can be read still applies: that
// can only take away. Anything else is tried and undone, to see what it would have revoked.
func (w *work) turnDown(outcome Outcome, terms attempt.Terms) (effect Effect, rejection attempt.Rejection, err error) {
	effect.Outcome, w.lenient = outcome, true
	if r := w.edit.Get(w.id); w.kind == nil {
		// The policy has retired the type, and the resource's tuples may still stand.
		stands := r.Known && !r.Deleted || len(r.References(func(_, _ string) bool { return true })) > 0
		rejection.Blind = stands && (w.event.Verb == wire.Delete || w.event.Verb == wire.Remove)
	} else {
		if _, err := w.judge(); err != nil {
			return Effect{}, rejection, err
		}
		removing := w.event.Verb == wire.Remove
		rejection.Blind = removing && w.blind
		if removing && w.salvageable() && w.event.Origin != Guarded && (!terms.Held || terms.Partly) {
			effect.Updates, rejection.Partly = w.updates, len(w.changes) > 0
		} else {
			w.edit.Reset()
			rejection.Revokes = w.ended
		}
	}
	w.sight(w.edit, w.stamp.Position, false)
	return effect, rejection, w.edit.Err()
}

func (w *work) run() error {
	r := w.edit.Get(w.id)
	if w.event.Origin == Guarded && !w.lenient {
		if err := w.guard(r); err != nil {
			return err
		}
	}
	if w.event.Verb == wire.Delete {
		return w.delete(r)
	}
	if err := w.admit(r); err != nil {
		return err
	}
	before := grantsOf(r)
	retyped := w.retype(r, w.kind)
	w.begin(r)
	applied, err := w.changeSlots(r)
	switch {
	case err != nil:
		return err
	case w.event.Verb != wire.Remove && r.Bulk() > maxRecordSize:
		return tooLarge(r)
	case w.latent:
		return waiting(r)
	}
	if applied = append(applied, w.awaken(r)...); w.kind.Kind != policy.Resource {
		if err := w.changeRole(r, before, applied, retyped); err != nil {
			return err
		}
	}
	return w.partly(len(applied) > 0)
}

func tooLarge(r *record.Record) error {
	return reject(TooLarge, "the roles and attributes of %s would pass the limit of %d KiB", r.ID, maxRecordSize>>10)
}

func (w *work) leaveOut(why Reason, what string) {
	if w.why == "" {
		w.why = why
	}
	if why == w.why {
		w.leftOut = append(w.leftOut, what)
	}
}

// yields reports whether a later event has had its say, and then notes what is left out.
func (w *work) yields(to record.Watermark, what string) bool {
	switch {
	case to.Outranks(w.stamp.Sequence):
		w.leaveOut(Stale, what)
	case to.After(w.stamp):
		w.leaveOut(Superseded, what)
	default:
		return false
	}
	return true
}

// partly reports what was left out, if anything was.
func (w *work) partly(applied bool) error {
	if len(w.leftOut) == 0 {
		return nil
	}
	const shown = 10
	for i, what := range w.leftOut {
		w.leftOut[i] = w.policy.ShowID(what)
	}
	w.leftOut = sortedSet(w.leftOut)
	what := strings.Join(w.leftOut[:min(len(w.leftOut), shown)], ", ")
	if len(w.leftOut) > shown {
		what += fmt.Sprintf(" and %d more", len(w.leftOut)-shown)
	}
	v := &verdict{Skipped, w.why, map[Reason]string{
		Superseded: "changed since, so left alone: ", Stale: "set under a higher sequence, so left alone: ", Deleted: "deleted, so left out: ",
	}[w.why] + what}
	if applied {
		v.Status = Applied
	}
	return v
}

func sortedSet(values []string) []string {
	slices.Sort(values)
	return slices.Compact(values)
}
