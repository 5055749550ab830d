package triage

import (
	"fmt"
	"strings"

	"github.com/relsync/relsync/internal/core/outcome"
	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/operations/wholestate"
	"github.com/relsync/relsync/internal/stores/deadletter"
)

// Outcome is what became of a dead letter, or what would.
type Outcome string

const (
	// Applied means that the retry got past the error.
	Applied Outcome = "applied"
	// Superseded means that later events have left nothing for the retry to do.
	Superseded Outcome = "superseded"
	// StillFailing means that the letter is dead as before.
	StillFailing Outcome = "still_failing"
	// Dropped means that nothing will ever apply the event.
	Dropped Outcome = "dropped"
	// Unknown means that a preview could not be worked out, as during an outage.
	Unknown Outcome = "unknown"
)

func (o Outcome) words() string { return strings.ReplaceAll(string(o), "_", " ") }

// outcomeOfRetry is empty if the event has no status.
func outcomeOfRetry(event outcome.Outcome) Outcome {
	switch {
	case event.Status == outcome.Applied, event.Reason == outcome.Ignored:
		// An event that the policy ignores has been dealt with as the policy wants.
		return Applied
	case event.Status == outcome.Skipped:
		return Superseded
	case event.Status == outcome.Rejected:
		return StillFailing
	}
	return ""
}

// Result is what a retry or a drop did to one dead letter.
type Result struct {
	Sequence uint64         `json:"sequence"`
	Resource string         `json:"resource"`
	Outcome  Outcome        `json:"outcome"`
	Reason   outcome.Reason `json:"reason,omitempty"`
	Detail   string         `json:"detail,omitempty"`
	// TupleChanges is filled in only by a preview, and Widening comes from one.
	wholestate.TupleChanges
	wholestate.Widening
}

func newResult(letter deadletter.Letter, event outcome.Outcome) Result {
	return Result{
		Sequence: letter.Sequence,
		Resource: letter.Resource,
		Outcome:  outcomeOfRetry(event),
		Reason:   event.Reason,
		Detail:   event.Detail,
	}
}

// resultOf reads from a letter what its last retry or drop did.
func resultOf(letter deadletter.Letter) Result {
	if letter.State == deadletter.Dead {
		return newResult(letter, outcome.Outcome{Status: outcome.Rejected, Reason: letter.Reason, Detail: letter.Error})
	}
	result := newResult(letter, letter.Result)
	if letter.State == deadletter.Dropped {
		result.Outcome = Dropped
	}
	return result
}

func (r Result) String() string {
	return strings.TrimSuffix(r.Outcome.words()+": "+r.Detail, ": ")
}

// Totals counts results by their outcome, in one line.
func Totals(results []Result) string {
	counts := map[Outcome]int{}
	for _, result := range results {
		counts[result.Outcome]++
	}
	var parts []string
	for _, o := range []Outcome{Applied, Superseded, StillFailing} {
		// After a retry a count of 0 is worth seeing. After a drop it is not.
		if counts[o] > 0 || counts[Dropped] == 0 {
			parts = append(parts, fmt.Sprintf("%d %s", counts[o], o.words()))
		}
	}
	if counts[Dropped] > 0 {
		parts = append(parts, fmt.Sprintf("%d %s", counts[Dropped], Dropped.words()))
	}
	return text.Count(len(results), "dead letter") + ": " + strings.Join(parts, ", ")
}

// WideningOf returns how some retries together widen access.
func WideningOf(results []Result) wholestate.Widening {
	var all wholestate.Widening
	for _, result := range results {
		all.Join(result.Widening)
	}
	return all
}
