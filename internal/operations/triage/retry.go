package triage

import (
	"cmp"
	"context"
	"fmt"
	"strings"

	"github.com/nats-io/nats.go"

	"github.com/relsync/relsync/internal/core/engine"
	"github.com/relsync/relsync/internal/core/outcome"
	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/operations/progress"
	"github.com/relsync/relsync/internal/operations/wholestate"
	"github.com/relsync/relsync/internal/stores/deadletter"
	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/stores/eventlog"
	"github.com/relsync/relsync/internal/stores/fold"
	"github.com/relsync/relsync/internal/stores/policylog"
)

// StillFailing is the outcome of a retry after which the letter is dead as before.
const StillFailing = "still_failing"

// Result is what a retry or a drop did to one dead letter.
type Result struct {
	Sequence uint64 `json:"sequence"`
	Resource string `json:"resource"`
	// Outcome is applied, superseded, still_failing or dropped.
	Outcome string         `json:"outcome"`
	Reason  outcome.Reason `json:"reason,omitempty"`
	Detail  string         `json:"detail,omitempty"`
	// TupleChanges is filled in by a rehearsal.
	wholestate.TupleChanges
}

func newResult(letter deadletter.Letter, result outcome.Outcome) Result {
	name := map[outcome.Status]string{outcome.Applied: "applied", outcome.Skipped: "superseded", outcome.Rejected: StillFailing}[result.Status]
	if result.Reason == outcome.Ignored {
		name = "applied"
	}
	return Result{Sequence: letter.Sequence, Resource: letter.Resource, Outcome: name, Reason: result.Reason, Detail: result.Detail}
}

func (r Result) String() string {
	return strings.TrimSuffix(strings.ReplaceAll(r.Outcome, "_", " ")+": "+r.Detail, ": ")
}

// Rehearse works out retries under a policy, in order, and writes nothing.
func Rehearse(ctx context.Context, d *deployment.Deployment, present *wholestate.Present, policy *policylog.Version, letters []deadletter.Letter) ([]Result, error) {
	var earlier engine.Batch
	state, results := earlier.Over(present), make([]Result, len(letters))
	for i, letter := range letters {
		result, err := (fold.Stepper{Log: d.Log, Namespace: d.SpiceDB.Namespace()}).Retry(state, letter, policy, present.Sequence+uint64(i)+1)
		if err = cmp.Or(err, ctx.Err()); err != nil {
			return nil, err
		}
		earlier.Add(result.Effect)
		results[i] = newResult(letter, result.Outcome)
		results[i].TupleChanges = wholestate.ChangesOf(fold.Net(result.Updates), d.SpiceDB.Namespace())
	}
	return results, nil
}

// Totals counts results by their outcome, in one line.
func Totals(results []Result) string {
	counts := map[string]int{}
	for _, result := range results {
		counts[result.Outcome]++
	}
	var parts []string
	for _, outcome := range []string{"applied", "superseded", StillFailing, string(deadletter.Dropped)} {
		if counts[outcome] > 0 || outcome != string(deadletter.Dropped) && counts[string(deadletter.Dropped)] == 0 {
			parts = append(parts, fmt.Sprintf("%d %s", counts[outcome], strings.ReplaceAll(outcome, "_", " ")))
		}
	}
	return text.Count(len(results), "dead letter") + ": " + strings.Join(parts, ", ")
}

// Order is a retry or a drop.
type Order struct {
	Drop bool
	// By and Note go in the log.
	By, Note string
	// Await returns once the log is applied up to a sequence.
	Await func(sequence uint64) error
	// Progress may be nil.
	Progress progress.Func
}

// ErrLongNote is about an order's note.
var ErrLongNote = fmt.Errorf("a note may have %d bytes", fold.MaxNote)

// Check refuses an order that the log would not keep whole.
func (o Order) Check() error {
	if len(o.Note) > fold.MaxNote {
		return ErrLongNote
	}
	return nil
}

// Mark appends a marker for each letter, waits until they are applied, and reads what came of them.
func Mark(ctx context.Context, d *deployment.Deployment, letters []deadletter.Letter, order Order) ([]Result, error) {
	results := make([]Result, len(letters))
	if err := order.Check(); err != nil || len(letters) == 0 {
		return results, err
	}
	markers, selected := make([]*nats.Msg, len(letters)), make([]uint64, len(letters))
	for i, l := range letters {
		markers[i], selected[i] = d.Log.MarkerMessage(eventlog.Marker{Sequence: l.Sequence, After: l.LastAttempt, Drop: order.Drop, By: order.By, Note: order.Note}), l.Sequence
	}
	// They go in turns, so that no revocation has to wait behind them all.
	const atOnce = 2000
	for done := 0; done < len(markers); done += atOnce {
		if order.Progress != nil {
			order.Progress(map[bool]string{false: "retrying", true: "dropping"}[order.Drop], uint64(done), uint64(len(markers)))
		}
		sequences, err := d.Log.Append(ctx, markers[done:min(done+atOnce, len(markers))]...)
		if err == nil {
			err = order.Await(sequences[len(sequences)-1])
		}
		if err != nil {
			return nil, fmt.Errorf("%w; %d of %s are in the log, and it is safe to run this again", err, done+len(sequences), text.Count(len(markers), "order"))
		}
	}
	after, err := d.Letters.Select(ctx, selected)
	for i, sequence := range selected {
		letter := after[sequence].Letter
		if letter.State == deadletter.Dead {
			letter.Result = outcome.Outcome{Status: outcome.Rejected, Reason: letter.Reason, Detail: letter.Error}
		}
		if results[i] = newResult(letter, letter.Result); letter.State == deadletter.Dropped {
			results[i].Outcome = string(deadletter.Dropped)
		}
	}
	return results, err
}
