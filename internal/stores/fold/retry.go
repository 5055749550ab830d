package fold

import (
	"cmp"

	"github.com/relsync/relsync/internal/core/engine"
	"github.com/relsync/relsync/internal/core/outcome"
	"github.com/relsync/relsync/internal/stores/deadletter"
	"github.com/relsync/relsync/internal/stores/eventlog"
	"github.com/relsync/relsync/internal/stores/policylog"
	"github.com/relsync/relsync/internal/stores/stream"
)

// An operator retries or drops a dead letter by appending a marker to the log. So a retry has two
// places there, the letter's and the marker's:
//
//	Position 10  Add ann and bob. It is rejected, and becomes dead letter 10.
//	Position 20  Remove ann.
//	Position 30  A marker: retry letter 10.
//
// The event runs at its original position, 10, so the engine sees that the remove came later and
// leaves ann out (see engine/order.go). The marker supplies only the policy, and the position
// under which the attempt is listed in the letter and in history.

// MaxNote is how many bytes an operator may say of a drop.
const MaxNote = 1000

// Retry returns what a retry of a dead letter would do under a policy, if its marker got the
// sequence next.
func (f Stepper) Retry(
	state engine.State, letter deadletter.Letter, policy *policylog.Version, next uint64,
) (Result, error) {
	return f.Step(state, Entry{
		Message: stream.Message{Sequence: next},
		Marker:  &eventlog.Marker{Sequence: letter.Sequence, After: letter.LastAttempt},
		Policy:  policy,
	})
}

// applyMarker retries or drops a dead letter.
func (s *step) applyMarker() error {
	marker := s.entry.Marker
	before, err := Letter(s.edit, marker.Sequence)
	if err != nil {
		return err
	}
	// Of two markers that race, only the first finds the letter as its operator saw it.
	if before.State != deadletter.Dead || before.LastAttempt != marker.After {
		s.result.Outcome = *outcome.Skip(outcome.Duplicate, "the dead letter has been dealt with since")
		return nil
	}
	original, err := s.atOriginalPosition(before)
	if err != nil {
		return err
	}

	letter := before
	letter.By = clip(marker.By, maxNameLength)
	letter.Note = clip(marker.Note, MaxNote)
	letter.LastAttempt = s.entry.Sequence
	if marker.Drop {
		s.drop(&letter, original)
	} else if err := s.retry(&letter, original); err != nil {
		return err
	}
	s.replaceLetter(before, letter)
	return nil
}

// atOriginalPosition plans a dead letter's event again, at the position that it first had and under
// the policy that is in force now. The entry has no plan if the message is gone.
func (s *step) atOriginalPosition(letter deadletter.Letter) (Entry, error) {
	// The message has the letter's sequence, not the marker's. Decoding takes the event's position
	// from the message, as it did the first time, and the planner stamps the plan with that.
	original, err := LetterMessage(s.edit, letter)
	if err != nil || original.Sequence == 0 {
		return Entry{}, err
	}
	decoded, err := s.decodeRetried(original)
	if err != nil {
		return Entry{}, err
	}
	return Prepare(original, decoded, s.entry.Policy), nil
}

func (s *step) decodeRetried(message stream.Message) (eventlog.Decoded, error) {
	decoded, err := s.Log.Decode(message)
	decoded.Event.Retried = true
	return decoded, err
}

func (s *step) drop(letter *deadletter.Letter, original Entry) {
	letter.State = deadletter.Dropped
	s.result.Outcome.Status = outcome.Applied
	s.resource = original.RecordID()
	if original.Plan != nil {
		// This makes any later copy of the event a duplicate, under any policy.
		engine.Drop(s.edit, original.Plan)
	}
}

func (s *step) retry(letter *deadletter.Letter, original Entry) error {
	letter.Attempts++
	if original.Plan == nil {
		s.result.Outcome = *outcome.Reject(letter.Reason, "the log no longer holds the message")
		return nil
	}
	override, err := s.overrideForRetry(*letter, original)
	if err != nil {
		return err
	}
	// This policy may make out a resource where the first one could not.
	letter.Resource = cmp.Or(letter.Resource, original.Resource)
	letter.Type = cmp.Or(letter.Type, original.Type)

	rejection, err := s.attempt(original, override)
	if err != nil {
		return err
	}
	if s.result.Outcome.Status == outcome.Rejected {
		s.noteRejection(letter, rejection)
	} else {
		*letter = resolved(*letter, s.result.Outcome)
	}
	return nil
}

func (s *step) overrideForRetry(letter deadletter.Letter, original Entry) (Override, error) {
	override, err := s.overrideFor(letter.Sequence)
	if err != nil {
		return Override{}, err
	}
	if override.Mode == engine.Strict && letter.AppliedBeforeRemap {
		override.Mode = engine.Lenient
	}
	// To end all of a table's rows takes the whole state, which a retry does not have.
	if original.Plan.Truncates() != "" {
		if !override.Mode.Rejects() {
			override.Mode = engine.RejectAll
		}
		override.Outcome = *outcome.Reject(outcome.Incomplete,
			"a truncate cannot be retried; run relsync reconcile --table, then drop this")
	}
	return override, nil
}
