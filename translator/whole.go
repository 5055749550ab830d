package translator

import (
	"slices"

	"github.com/relsync/relsync/internal/core/attempt"
	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/record"
)

// rejectedRecord remembers the messages that were rejected, because it may not be known yet which resources they are about.
const rejectedRecord = names.Reserved + "messages:rejected"

// attemptWhole is Attempt for a message that mappings have read.
func (t *Translator) attemptWhole(start work, terms attempt.Terms) (Effect, attempt.Rejection, error) {
	p, edit := start.Plan, start.edit
	parts, outcome := p.whole.parts, Outcome{Status: Rejected}
	copied, restamped := start.placeWhole()
	if restamped {
		parts, p = t.narrowing(parts), &Plan{event: p.event, whole: p.whole}
	}
	if late := start.placeRow(); copied || late != nil {
		if copied {
			late = &verdict{Skipped, Duplicate, "the same event came before"}
		}
		return Effect{Outcome: Outcome(*late)}, attempt.Rejection{}, edit.Err()
	}
	if p.verdict != nil {
		outcome = Outcome(*p.verdict)
	}
	if !terms.Held && (p.verdict == nil || terms.Lenient) {
		w := start
		w.sure = true
		judged, err := w.judgeParts(parts, w.whole.row)
		if err != nil {
			return Effect{}, attempt.Rejection{}, err
		} else if judged.Status != Rejected {
			if w.Plan = p; restamped {
				judged.Reason, judged.Detail = Duplicate, "the event came before with another time, so only what narrows access applies again"
			}
			return w.accept(judged), attempt.Rejection{Partly: true, Blind: p.blind}, edit.Err()
		}
		edit.Reset()
		if p.verdict == nil {
			outcome = judged
		}
	}
	return t.turnDownWhole(start, parts, outcome, terms)
}

// homes returns the records that remember the message once it has applied.
func (w *whole) homes() (ids []string) {
	if w.row != nil && w.row.id != "" {
		return []string{w.row.id}
	}
	for _, part := range w.parts {
		ids = append(ids, part.id)
	}
	return ids
}

// placeWhole reports whether the message is a copy of one that is done with, or that with a new time.
func (w *work) placeWhole() (copied, restamped bool) {
	homes := w.whole.homes()
	w.edit.Load(append(homes, rejectedRecord))
	seen := func(identity uint64) (done bool) {
		for i := 0; identity != 0 && i <= len(homes) && !done; i++ {
			var m record.Member
			if i < len(homes) {
				m = w.edit.Get(homes[i]).Sighting(identity)
			} else if !w.edit.Absent(rejectedRecord) {
				m = w.edit.Peek(rejectedRecord).Sighting(identity)
			}
			// A copy of a rejected event is a retry of it, so it cannot undo what came in between.
			if done = m.State == record.Present; m.State == record.Deferred {
				w.stamp.Position = min(w.stamp.Position, m.LastEdit.Position)
			}
		}
		return done
	}
	copied = seen(w.event.Identity) || seen(w.whole.identity)
	if restamped = copied && w.whole.stamped != 0 && !seen(w.whole.stamped); restamped {
		w.stamp.Position = w.event.Position
	}
	return copied && !restamped, restamped
}

// sight remembers a message: with a position if it was rejected there, and else as done with.
func (p *Plan) sight(edit *record.Edit, rejectedAt uint64, dropped bool) {
	if p.whole == nil {
		if p.id != "" {
			edit.Get(p.id).Sight(p.event.Identity, rejectedAt)
		}
		if p.unplaced != 0 && (dropped || edit.Peek(rejectedRecord).Sighting(p.unplaced).State == record.Unknown) {
			edit.Get(rejectedRecord).Sight(p.unplaced, rejectedAt)
		}
		return
	}
	homes := p.whole.homes()
	if rejectedAt != 0 || dropped {
		homes = []string{rejectedRecord}
	}
	for _, id := range homes {
		edit.Get(id).Sight(p.whole.identity, rejectedAt)
		edit.Get(id).Sight(p.whole.stamped, rejectedAt)
	}
}

// Drop makes every later copy of a rejected event a duplicate, under any policy. It is for relsync's own packages.
func (p *Plan) Drop(edit *record.Edit) { p.sight(edit, 0, true) }

// judgeParts runs each part in one edit. The message applies if any part does, and is rejected if any is.
func (w *work) judgeParts(parts []*Plan, row *rowPlan) (Outcome, error) {
	whole, stamp := w.Plan, w.stamp
	var all []Outcome
	if row != nil {
		outcome, err := w.verdictOf(w.changeRow(row))
		if all = append(all, outcome); err != nil {
			return Outcome{}, err
		}
	}
	for _, part := range parts {
		w.start(part, stamp)
		outcome, err := w.judge()
		if all = append(all, outcome); err != nil {
			return Outcome{}, err
		}
	}
	w.Plan, w.stamp = whole, stamp
	result := Outcome{Status: map[bool]Status{true: Applied, false: Skipped}[len(all) == 0]}
	for _, outcome := range all {
		if outcome.Status == Rejected {
			return outcome, nil
		}
		if outcome.Status == Applied {
			result.Status = Applied
		}
		if result.Reason == "" {
			result.Reason, result.Detail = outcome.Reason, outcome.Detail
		}
	}
	return result, nil
}

// start turns the work to another part.
func (w *work) start(part *Plan, stamp record.Stamp) {
	w.Plan, w.stamp, w.fresh, w.first, w.latent, w.leftOut, w.why = part, stamp, false, false, false, nil, ""
}

// turnDownWhole tries all that can be read, to see what that would revoke, and then applies only what can do nothing else.
func (t *Translator) turnDownWhole(start work, parts []*Plan, outcome Outcome, terms attempt.Terms) (Effect, attempt.Rejection, error) {
	start.lenient = true
	trial, w := start, start
	if _, err := trial.judgeParts(parts, start.whole.row); err != nil {
		return Effect{}, attempt.Rejection{}, err
	}
	start.edit.Reset()
	if parts = t.narrowing(parts); terms.Held && !terms.Partly {
		parts = nil
	}
	if _, err := w.judgeParts(parts, nil); err != nil {
		return Effect{}, attempt.Rejection{}, err
	}
	done := map[attempt.Revocation]bool{}
	for _, revocation := range w.ended {
		done[revocation] = true
	}
	w.sight(w.edit, w.stamp.Position, false)
	return Effect{Outcome: outcome, Updates: w.updates}, attempt.Rejection{
		Revokes: slices.DeleteFunc(trial.ended, func(r attempt.Revocation) bool { return done[r] }), Blind: start.blind || trial.keyless, Partly: len(parts) > 0,
	}, w.edit.Err()
}
