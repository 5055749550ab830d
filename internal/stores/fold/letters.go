package fold

import (
	"bytes"
	"cmp"
	"encoding/json"
	"slices"
	"strings"

	"github.com/nats-io/nats.go"

	"github.com/relsync/relsync/internal/core/engine"
	"github.com/relsync/relsync/internal/core/message"
	"github.com/relsync/relsync/internal/core/outcome"
	"github.com/relsync/relsync/internal/core/planner"
	"github.com/relsync/relsync/internal/core/rawjson"
	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/core/wire"
	"github.com/relsync/relsync/internal/stores/deadletter"
	"github.com/relsync/relsync/internal/stores/eventlog"
	"github.com/relsync/relsync/internal/stores/policylog"
	"github.com/relsync/relsync/internal/stores/stream"
)

// These keep a letter within the smallest limit on messages that NATS is run with.
const (
	maxErrorLength = 2 << 10
	maxRevokesSize = 10 << 10
)

// MaxNote is how many bytes an operator may say of a drop.
const MaxNote = 1000

// LetterKey returns the key of a message's letter in the state.
func LetterKey(sequence uint64) string { return record.DeadLetters.Key(deadletter.Key(sequence)) }

func messageBlob(sequence uint64) string { return "message" + deadletter.Key(sequence) }

// Letter returns a message's letter, which has no state if there is none.
func Letter(state *record.Edit, sequence uint64) (deadletter.Letter, error) {
	value := state.Read(LetterKey(sequence))[0]
	if state.Err() != nil {
		return deadletter.Letter{}, state.Err()
	}
	return deadletter.Decode(deadletter.Key(sequence), value)
}

type envelope struct {
	Subject string      `json:"subject"`
	Header  nats.Header `json:"header,omitempty"`
}

// keep copies a dead letter's message into the state, so that it outlasts the log.
func (s *step) keep(message stream.Message) {
	head, _ := json.Marshal(envelope{message.Subject, message.Header})
	s.edit.NewBlob(messageBlob(message.Sequence), slices.Concat(head, []byte("\n"), message.Data))
}

// Message returns the message of a letter that is dead, or none.
func LetterMessage(state *record.Edit, letter deadletter.Letter) (stream.Message, error) {
	var e envelope
	head, data, found := bytes.Cut(state.Blob(messageBlob(letter.Sequence)), []byte("\n"))
	if !found || json.Unmarshal(head, &e) != nil {
		return stream.Message{}, state.Err()
	}
	return stream.Message{Sequence: letter.Sequence, Time: letter.Time, Subject: e.Subject, Header: e.Header, Data: data}, nil
}

func (s *step) put(before, letter deadletter.Letter) {
	count := func(is bool) int { return map[bool]int{true: 1}[is] }
	s.dead += count(letter.State == deadletter.Dead) - count(before.State == deadletter.Dead)
	s.revoking += count(letter.Revoking()) - count(before.Revoking())
	s.lastLetter = max(s.lastLetter, letter.Sequence)
	if before.State == deadletter.Dead && letter.State != deadletter.Dead {
		s.edit.DeleteBlob(messageBlob(letter.Sequence))
	}
	s.edit.Write(LetterKey(letter.Sequence), letter.Encode())
}

func (s *step) event() error {
	entry := s.entry
	ruling, err := s.ruling(entry.Sequence)
	if err != nil {
		return err
	}
	rejection, err := s.attempt(entry, ruling)
	letter := deadletter.Letter{
		Sequence: entry.Sequence, Resource: entry.Resource, Time: entry.Time, State: deadletter.Declined,
		Reason: s.Outcome.Reason, Error: clip(s.Outcome.Detail, maxErrorLength), Attempts: 1, LastAttempt: entry.Sequence,
	}
	switch earlier := ruling.Earlier; {
	case err != nil:
		return err
	case s.Outcome.Status == outcome.Rejected:
		letter.State, letter.AppliedBeforeRemap = deadletter.Dead, ruling.Mode == engine.Lenient || earlier.AppliedBeforeRemap
		s.reject(&letter, rejection)
		s.keep(entry.Message)
	case earlier.State != "" && earlier.State != deadletter.Declined:
		if earlier.State == deadletter.Dead {
			earlier = resolved(earlier, s.Outcome)
		}
		s.put(deadletter.Letter{}, earlier)
		return nil
	case entry.Origin != planner.Guarded || s.Outcome.Status != outcome.Skipped:
		return nil
	}
	letter.Type = entry.Type
	letter.Source, letter.EventType = s.producer(entry)
	s.put(deadletter.Letter{}, letter)
	return nil
}

// producer says who sent a message, and what they call it.
func (s *step) producer(entry Entry) (source, eventType string) {
	decoded, _ := s.Log.Decode(entry.Message)
	raw := decoded.Event.Message
	if raw == nil {
		return strings.TrimSpace("relsync " + string(entry.Origin)), entry.Verb
	}
	m := wire.Open(raw.Subject, raw.Header, raw.Data)
	body := rawjson.ParseObject(m.Data)
	source, eventType = cmp.Or(m.Source, raw.Subject), cmp.Or(m.Type, body.Text("eventType"), body.Text("event_type"), body.Text("type"))
	if row := m.Row(); row != nil && row.Operation != message.Noise {
		eventType = row.Table + "." + string(row.Operation)
	}
	return clip(source, maxNameLength), clip(eventType, maxNameLength)
}

func resolved(letter deadletter.Letter, result outcome.Outcome) deadletter.Letter {
	letter.State, letter.Result = deadletter.Resolved, result
	letter.Result.Detail, letter.Revokes, letter.RevokesOmitted, letter.HiddenRevocation = clip(result.Detail, maxErrorLength), nil, 0, false
	return letter
}

// reject notes an attempt that failed.
func (s *step) reject(letter *deadletter.Letter, rejection engine.Rejection) {
	letter.Reason, letter.Error, letter.PartlyApplied = s.Outcome.Reason, clip(s.Outcome.Detail, maxErrorLength), letter.PartlyApplied || rejection.PartlyApplied
	if letter.Reason == outcome.Refused {
		letter.RefusedAttempts = append(slices.Clip(letter.RefusedAttempts), s.entry.Sequence)
	}
	s.watch(letter, rejection)
}

// watch lists what a letter leaves standing, and has each of those members tell when it goes.
func (s *step) watch(letter *deadletter.Letter, rejection engine.Rejection) {
	var tuples []string
	for _, revocation := range rejection.Revokes {
		s.edit.Watch(revocation, letter.Sequence)
		tuples = append(tuples, s.listed(revocation.Place, revocation.MissingBan))
	}
	slices.Sort(tuples)
	tuples = slices.Compact(tuples)
	listed := 0
	for size := 0; listed < len(tuples) && size+len(tuples[listed]) < maxRevokesSize; listed++ {
		size += len(tuples[listed]) + 8
	}
	letter.Revokes, letter.RevokesOmitted, letter.HiddenRevocation = tuples[:listed], len(tuples)-listed, rejection.Hidden
}

// listed is how a letter lists a tuple that stands, or a ban that does not.
func (s *step) listed(place record.Place, ban bool) string {
	return map[bool]string{true: deadletter.BanPrefix}[ban] + place.Tuple().Text(s.Namespace)
}

// release takes the tuples that have gone off the letters that listed them.
func (s *step) release() error {
	gone := map[uint64][]string{}
	var keys []string
	for _, r := range s.edit.Released {
		if gone[r.DeadLetter] == nil {
			keys = append(keys, LetterKey(r.DeadLetter))
		}
		gone[r.DeadLetter] = append(gone[r.DeadLetter], s.listed(r.Place, r.MissingBan))
	}
	s.edit.Read(keys...)
	for sequence, tuples := range gone {
		before, err := Letter(s.edit, sequence)
		if err != nil {
			return err
		} else if before.State != deadletter.Dead {
			continue
		}
		slices.Sort(tuples)
		letter := before
		letter.Revokes = slices.DeleteFunc(slices.Clone(before.Revokes), func(tuple string) bool {
			_, found := slices.BinarySearch(tuples, tuple)
			return found
		})
		letter.RevokesOmitted = max(0, letter.RevokesOmitted-len(tuples)+len(before.Revokes)-len(letter.Revokes))
		s.put(before, letter)
	}
	return nil
}

func (s *step) marker() error {
	marker := s.entry.Marker
	before, err := Letter(s.edit, marker.Sequence)
	if err != nil || before.State != deadletter.Dead || before.LastAttempt != marker.After {
		s.Outcome = outcome.Outcome{Status: outcome.Skipped, Reason: outcome.Duplicate, Detail: "the dead letter has been dealt with since"}
		return err
	}
	original, err := s.original(before)
	if err != nil {
		return err
	}
	letter := before
	letter.By, letter.Note = clip(marker.By, maxNameLength), clip(marker.Note, MaxNote)
	if letter.LastAttempt = s.entry.Sequence; marker.Drop {
		letter.State, s.Outcome.Status = deadletter.Dropped, outcome.Applied
		// From now on a copy of the event is a duplicate, under any policy.
		if s.about = original.RecordID(); original.Plan != nil {
			engine.Drop(s.edit, original.Plan)
		}
		s.put(before, letter)
		return nil
	}
	if letter.Attempts++; original.Plan == nil {
		s.Outcome = outcome.Outcome{Status: outcome.Rejected, Reason: letter.Reason, Detail: "the log no longer holds the message"}
		s.put(before, letter)
		return nil
	}
	ruling, err := s.ruling(letter.Sequence)
	if err != nil {
		return err
	}
	if ruling.Mode == engine.Strict && letter.AppliedBeforeRemap {
		ruling.Mode = engine.Lenient
	}
	// Ending a table's rows takes the whole state, which a retry does not have.
	if original.Plan.Truncates() != "" {
		if !ruling.Mode.Rejects() {
			ruling.Mode = engine.RejectAll
		}
		ruling.Outcome = outcome.Outcome{Status: outcome.Rejected, Reason: outcome.Incomplete, Detail: "a truncate cannot be retried; run relsync reconcile --table, then drop this"}
	}
	letter.Resource, letter.Type = cmp.Or(letter.Resource, original.Resource), cmp.Or(letter.Type, original.Type)
	rejection, err := s.attempt(original, ruling)
	if s.Outcome.Status == outcome.Rejected {
		s.reject(&letter, rejection)
	} else {
		letter = resolved(letter, s.Outcome)
	}
	s.put(before, letter)
	return err
}

// original returns a dead letter's event in its own place, under the policy of now. It has no plan if the message is gone.
func (s *step) original(letter deadletter.Letter) (Entry, error) {
	message, err := LetterMessage(s.edit, letter)
	if message.Sequence == 0 {
		return Entry{}, err
	}
	decoded, err := s.Log.Decode(message)
	decoded.Event.Retried = true
	return Prepare(message, decoded, s.entry.Policy), err
}

// Retry returns what a retry of a dead letter would do under a policy, at the next sequence.
func (f Stepper) Retry(state engine.State, letter deadletter.Letter, policy *policylog.Version, next uint64) (Result, error) {
	marker := &eventlog.Marker{Sequence: letter.Sequence, After: letter.LastAttempt}
	return f.Step(state, Entry{Message: stream.Message{Sequence: next}, Marker: marker, Policy: policy})
}

// Forget removes a letter and its message, uncounted.
func ForgetLetter(state *record.Edit, sequence uint64) {
	state.DeleteBlob(messageBlob(sequence))
	state.Write(LetterKey(sequence), nil)
}

// Adopt takes in a letter of format 1, with its message if the log still has that.
func (f Stepper) AdoptLetter(state engine.State, letter deadletter.Letter, message stream.Message, policy *policylog.Version) (Result, error) {
	return f.change(state, Entry{Policy: policy}, func(s *step) error {
		if letter.State == deadletter.Dead && message.Sequence != 0 {
			decoded, err := s.Log.Decode(message)
			if err != nil {
				return err
			}
			decoded.Event.Retried = true
			result, err := engine.Attempt(s.edit, state, planner.Plan(policy.Policy, decoded.Event), engine.RejectAll)
			if err != nil {
				return err
			}
			s.watch(&letter, result.Rejection)
			s.keep(message)
		}
		s.put(deadletter.Letter{}, letter)
		return nil
	})
}
