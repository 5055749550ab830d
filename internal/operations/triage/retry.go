// Package triage retries and drops dead letters, and rehearses that.
package triage

import (
	"cmp"
	"context"
	"strings"

	"github.com/nats-io/nats.go"

	"github.com/relsync/relsync/internal/operations/replay"
	"github.com/relsync/relsync/internal/stores/deadletter"
	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/stores/eventlog"
	"github.com/relsync/relsync/internal/stores/fold"
	"github.com/relsync/relsync/internal/stores/policylog"
	"github.com/relsync/relsync/translator"
)

// StillFailing is the outcome of a retry after which the letter is dead as before.
const StillFailing = "still_failing"

// Result is what a retry or a drop did to one dead letter.
type Result struct {
	Sequence uint64 `json:"sequence"`
	Resource string `json:"resource"`
	// Outcome is applied, superseded, still_failing or dropped.
	Outcome string            `json:"outcome"`
	Reason  translator.Reason `json:"reason,omitempty"`
	Detail  string            `json:"detail,omitempty"`
	// TupleChanges is filled in by a rehearsal.
	replay.TupleChanges
}

func newResult(letter deadletter.Letter, outcome translator.Outcome) Result {
	name := map[translator.Status]string{translator.Applied: "applied", translator.Skipped: "superseded", translator.Rejected: StillFailing}[outcome.Status]
	if outcome.Reason == translator.Ignored {
		name = "applied"
	}
	return Result{Sequence: letter.Sequence, Resource: letter.Resource, Outcome: name, Reason: outcome.Reason, Detail: outcome.Detail}
}

func (r Result) String() string {
	return strings.TrimSuffix(strings.ReplaceAll(r.Outcome, "_", " ")+": "+r.Detail, ": ")
}

// Rehearse works out retries under a policy, in order, and writes nothing.
func Rehearse(ctx context.Context, d *deployment.Deployment, present *replay.Present, policy *policylog.Version, letters []deadletter.Letter) ([]Result, error) {
	var earlier translator.Batch
	state, results := earlier.Over(present), make([]Result, len(letters))
	for i, letter := range letters {
		result, err := d.Folder().Retry(state, letter, policy, present.Sequence+uint64(i)+1)
		if err = cmp.Or(err, ctx.Err()); err != nil {
			return nil, err
		}
		earlier.Add(result.Effect)
		results[i] = newResult(letter, result.Outcome)
		results[i].TupleChanges = replay.ChangesOf(fold.Net(result.Updates), d.SpiceDB.Namespace())
	}
	return results, nil
}

// Mark appends a marker for each letter, waits until the last is applied, and reads what came of them.
func Mark(ctx context.Context, d *deployment.Deployment, letters []deadletter.Letter, drop bool, await func(sequence uint64) error) ([]Result, error) {
	results := make([]Result, len(letters))
	if len(letters) == 0 {
		return results, nil
	}
	markers, selected := make([]*nats.Msg, len(letters)), make([]uint64, len(letters))
	for i, letter := range letters {
		markers[i], selected[i] = d.Log.MarkerMessage(eventlog.Marker{Sequence: letter.Sequence, After: letter.LastAttempt, Drop: drop}), letter.Sequence
	}
	sequences, err := d.Log.Append(ctx, markers...)
	if err == nil {
		err = await(sequences[len(sequences)-1])
	}
	if err != nil {
		return nil, err
	}
	after, err := d.Letters.Some(ctx, selected)
	for i, sequence := range selected {
		letter := after[sequence].Letter
		if letter.State == deadletter.Dead {
			letter.Result = translator.Outcome{Status: translator.Rejected, Reason: letter.Reason, Detail: letter.Error}
		}
		if results[i] = newResult(letter, letter.Result); letter.State == deadletter.Dropped {
			results[i].Outcome = string(deadletter.Dropped)
		}
	}
	return results, err
}
