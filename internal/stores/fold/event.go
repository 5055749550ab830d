package fold

import (
	"cmp"
	"strings"

	"github.com/relsync/relsync/internal/core/engine"
	"github.com/relsync/relsync/internal/core/message"
	"github.com/relsync/relsync/internal/core/outcome"
	"github.com/relsync/relsync/internal/core/planner"
	"github.com/relsync/relsync/internal/core/rawjson"
	"github.com/relsync/relsync/internal/core/wire"
	"github.com/relsync/relsync/internal/stores/deadletter"
)

// applyEvent makes the first attempt at an event, and leaves a letter if it needs one.
func (s *step) applyEvent() error {
	override, err := s.overrideFor(s.entry.Sequence)
	if err != nil {
		return err
	}
	rejection, err := s.attempt(s.entry, override)
	if err != nil {
		return err
	}

	earlier := override.Earlier
	switch status := s.result.Outcome.Status; {
	case status == outcome.Rejected:
		letter := s.newLetter(deadletter.Dead)
		letter.AppliedBeforeRemap = override.Mode == engine.Lenient || earlier.AppliedBeforeRemap
		s.noteRejection(&letter, rejection)
		s.keepMessage(s.entry.Message)
		s.addLetter(letter)
	case earlier.State == deadletter.Dead:
		// The remap got past what made this event a dead letter.
		s.addLetter(resolved(earlier, s.result.Outcome))
	case earlier.State != "" && earlier.State != deadletter.Declined:
		// A letter that has been dealt with stays as it is through a remap.
		s.addLetter(earlier)
	case status == outcome.Skipped && s.entry.Origin == planner.Guarded:
		// The HTTP request that made this event is waiting, and learns from the letter why it failed.
		s.addLetter(s.newLetter(deadletter.Declined))
	}
	return nil
}

// overrideFor returns the override for this step's attempt at the event with a sequence.
func (s *step) overrideFor(event uint64) (Override, error) {
	if s.OverrideFor == nil {
		return Override{}, nil
	}
	return s.OverrideFor(event, s.entry.Sequence)
}

// attempt runs an event through the engine, and sets the step's outcome and updates. The event is
// the step's own entry, or for a retry the dead letter's.
func (s *step) attempt(event Entry, override Override) (engine.Rejection, error) {
	s.resource = event.RecordID()
	if override.Outcome.Status == outcome.Skipped {
		s.result.Outcome = override.Outcome
		return engine.Rejection{}, nil
	}
	attempted, err := engine.Attempt(s.edit, s.state, event.Plan, override.Mode)
	if err != nil {
		return engine.Rejection{}, err
	}
	s.result.Outcome = attempted.Outcome
	s.result.Updates = attempted.Updates
	if attempted.Outcome.Status == outcome.Rejected {
		onlyByOverride := attempted.Outcome.Reason == ""
		if onlyByOverride || override.Outcome.Reason == outcome.Refused {
			s.result.Outcome = override.Outcome
		}
	}
	return attempted.Rejection, nil
}

// newLetter returns the letter for the step's event after its first attempt.
func (s *step) newLetter(state deadletter.State) deadletter.Letter {
	source, eventType := s.producer()
	return deadletter.Letter{
		Sequence:    s.entry.Sequence,
		Time:        s.entry.Time,
		Resource:    s.entry.Resource,
		Type:        s.entry.Type,
		Source:      source,
		EventType:   eventType,
		State:       state,
		Reason:      s.result.Outcome.Reason,
		Error:       clip(s.result.Outcome.Detail, maxErrorLength),
		Attempts:    1,
		LastAttempt: s.entry.Sequence,
	}
}

// producer says who sent the step's event, and what they call it.
func (s *step) producer() (source, eventType string) {
	decoded, _ := s.Log.Decode(s.entry.Message) // it was decoded once before, to be planned
	raw := decoded.Event.Message
	if raw == nil {
		return strings.TrimSpace("relsync " + string(s.entry.Origin)), s.entry.Verb
	}
	m := wire.Open(raw.Subject, raw.Header, raw.Data)
	body := rawjson.ParseObject(m.Data)
	source = cmp.Or(m.Source, raw.Subject)
	eventType = cmp.Or(m.Type, body.Text("eventType"), body.Text("event_type"), body.Text("type"))
	if row := m.Row(); row != nil && row.Operation != message.Noise {
		eventType = row.Table + "." + string(row.Operation)
	}
	return clip(source, maxNameLength), clip(eventType, maxNameLength)
}
