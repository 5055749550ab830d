// Package fold takes one message of the log to its result. It adds dead letters
// and their markers to the translator's rules, for the worker and replay alike.
package fold

import (
	"context"
	"strings"
	"time"

	"github.com/relsync/relsync/internal/deadletter"
	"github.com/relsync/relsync/internal/deployment"
	"github.com/relsync/relsync/internal/eventlog"
	"github.com/relsync/relsync/internal/stream"
	"github.com/relsync/relsync/translator"
)

// What a letter keeps of text that a producer chose.
const (
	maxResourceLength = 1024
	maxErrorLength    = 4096
)

// Entry is a message that has been decoded and planned, without its payload.
type Entry struct {
	Sequence uint64
	Time     time.Time
	// Plan is nil for a marker.
	Plan   *translator.Plan
	Marker *eventlog.Marker

	Verb, Resource, TraceParent string
	Origin                      translator.Origin
}

// State is what is known before a message.
type State interface {
	translator.State
	Letter(sequence uint64) (deadletter.Letter, error)
}

// Result is all that a message changes.
type Result struct {
	translator.Effect
	// Letter, if set, is new or changed, and Dead is the change in the number of dead letters.
	Letter *deadletter.Letter
	Dead   int
}

// Prepare does the work that needs no state, so it can run ahead.
func Prepare(d *deployment.Deployment, message stream.Message) (Entry, error) {
	return prepare(d, message, false)
}

func prepare(d *deployment.Deployment, message stream.Message, retried bool) (Entry, error) {
	event, marker, err := d.Log.Decode(message)
	entry := Entry{
		Sequence: message.Sequence, Time: message.Time, Marker: marker, Origin: event.Origin,
		Verb: string(event.Verb), Resource: clip(event.Resource, maxResourceLength), TraceParent: clip(event.TraceParent, 128),
	}
	if event.Retried = retried; marker == nil && err == nil {
		entry.Plan = d.Translator.Plan(event)
	}
	return entry, err
}

func clip(s string, length int) string {
	if len(s) > length {
		s = strings.Clone(s[:length])
	}
	return strings.ToValidUTF8(s, "\uFFFD")
}

// Step returns the result of the next entry. If hold is set, the event is
// rejected with it, even where the policy would let it through.
func Step(ctx context.Context, d *deployment.Deployment, state State, entry Entry, hold *translator.Outcome) (Result, error) {
	if entry.Marker != nil {
		return stepMarker(ctx, d, state, entry, hold)
	}
	effect, err := apply(d, state, entry, hold)
	result := Result{Effect: effect}
	declined := entry.Origin == translator.Guarded && effect.Outcome.Status == translator.Skipped
	if effect.Outcome.Status != translator.Rejected && !declined {
		return result, err
	}
	result.Letter = &deadletter.Letter{
		Sequence: entry.Sequence, Resource: entry.Resource, Time: entry.Time.UTC(), State: deadletter.Declined,
		Reason: effect.Outcome.Reason, Error: clip(effect.Outcome.Detail, maxErrorLength), Attempts: 1, LastAttempt: entry.Sequence,
	}
	if kind, err := d.Policy.Resolve(entry.Resource); err == nil {
		result.Letter.Type = kind.Name
	} else {
		// The prefix is all that is known of the type.
		result.Letter.Type, _, _ = strings.Cut(entry.Resource, "-")
	}
	if !declined {
		result.Letter.State, result.Dead = deadletter.Dead, 1
	}
	return result, nil
}

func apply(d *deployment.Deployment, state translator.State, entry Entry, hold *translator.Outcome) (translator.Effect, error) {
	if outcome, _ := entry.Plan.Outcome(); hold != nil && outcome.Status != translator.Rejected {
		return translator.Effect{Outcome: *hold}, nil
	}
	return d.Translator.Apply(state, entry.Plan)
}

func stepMarker(ctx context.Context, d *deployment.Deployment, state State, entry Entry, hold *translator.Outcome) (Result, error) {
	var result Result
	letter, err := state.Letter(entry.Marker.Sequence)
	if err != nil || letter.State != deadletter.Dead || letter.LastAttempt != entry.Marker.After {
		result.Outcome = translator.Outcome{Status: translator.Skipped, Reason: translator.Duplicate, Detail: "the dead letter has been dealt with since"}
		return result, err
	}
	letter.LastAttempt, result.Letter = entry.Sequence, &letter
	if entry.Marker.Drop {
		letter.State, result.Dead, result.Outcome.Status = deadletter.Dropped, -1, translator.Applied
		return result, nil
	}
	letter.Attempts++
	if result.Effect, err = Retry(ctx, d, state, letter, hold); result.Outcome.Status == translator.Rejected {
		letter.Reason, letter.Error = result.Outcome.Reason, clip(result.Outcome.Detail, maxErrorLength)
	} else {
		letter.State, letter.Result, result.Dead = deadletter.Resolved, result.Outcome, -1
	}
	return result, err
}

// Retry returns what a dead letter's event does now, in its original place.
func Retry(ctx context.Context, d *deployment.Deployment, state translator.State, letter deadletter.Letter, hold *translator.Outcome) (translator.Effect, error) {
	message, err := d.Log.At(ctx, letter.Sequence)
	if err != nil {
		return translator.Effect{}, err
	}
	var original Entry
	if message.Sequence != 0 {
		if original, err = prepare(d, message, true); err != nil {
			return translator.Effect{}, err
		}
	}
	if original.Plan == nil {
		return translator.Effect{Outcome: translator.Outcome{Status: translator.Rejected, Reason: letter.Reason, Detail: "the log no longer holds the message"}}, nil
	}
	return apply(d, state, original, hold)
}
