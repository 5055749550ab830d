package fold

import (
	"bytes"
	"encoding/json"
	"slices"

	"github.com/nats-io/nats.go"

	"github.com/relsync/relsync/internal/core/engine"
	"github.com/relsync/relsync/internal/core/outcome"
	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/stores/deadletter"
	"github.com/relsync/relsync/internal/stores/stream"
)

// Letters are part of the state, each under a key of its own. While a letter is dead the state also
// has its message, as a blob, so that a retry works after the log has been trimmed.

// These keep a letter within the smallest limit on messages that NATS is run with.
const (
	maxErrorLength = 2 << 10
	maxRevokesSize = 10 << 10
)

// LetterKey returns the key of a message's letter in the state.
func LetterKey(sequence uint64) string { return record.DeadLetters.Key(deadletter.Key(sequence)) }

func messageBlob(sequence uint64) string { return "message" + deadletter.Key(sequence) }

// Letter returns a message's letter, which has no State if there is none.
func Letter(state *record.Edit, sequence uint64) (deadletter.Letter, error) {
	value := state.Read(LetterKey(sequence))[0]
	if err := state.Err(); err != nil {
		return deadletter.Letter{}, err
	}
	return deadletter.Decode(deadletter.Key(sequence), value)
}

// messageHead is the first line of a message's blob. The rest is its data.
type messageHead struct {
	Subject string      `json:"subject"`
	Header  nats.Header `json:"header,omitempty"`
}

func (s *step) keepMessage(message stream.Message) {
	head, _ := json.Marshal(messageHead{Subject: message.Subject, Header: message.Header})
	s.edit.NewBlob(messageBlob(message.Sequence), slices.Concat(head, []byte("\n"), message.Data))
}

// LetterMessage returns a dead letter's message as the log had it, with its original sequence and
// time. If the state does not have it, the sequence is 0.
func LetterMessage(state *record.Edit, letter deadletter.Letter) (stream.Message, error) {
	firstLine, data, found := bytes.Cut(state.Blob(messageBlob(letter.Sequence)), []byte("\n"))
	var head messageHead
	if !found || json.Unmarshal(firstLine, &head) != nil {
		return stream.Message{}, state.Err()
	}
	return stream.Message{
		Sequence: letter.Sequence,
		Time:     letter.Time,
		Subject:  head.Subject,
		Header:   head.Header,
		Data:     data,
	}, nil
}

func (s *step) addLetter(letter deadletter.Letter) { s.replaceLetter(deadletter.Letter{}, letter) }

// replaceLetter stores a letter, and keeps the counts and its message in step with it.
func (s *step) replaceLetter(before, after deadletter.Letter) {
	wasDead := before.State == deadletter.Dead
	isDead := after.State == deadletter.Dead
	s.result.dead += oneIf(isDead) - oneIf(wasDead)
	s.result.revoking += oneIf(after.Revoking()) - oneIf(before.Revoking())
	s.result.lastLetter = max(s.result.lastLetter, after.Sequence)
	if wasDead && !isDead {
		s.edit.DeleteBlob(messageBlob(after.Sequence))
	}
	s.edit.Write(LetterKey(after.Sequence), after.Encode())
}

func oneIf(condition bool) int {
	if condition {
		return 1
	}
	return 0
}

// noteRejection puts in a letter that the step's attempt has failed.
func (s *step) noteRejection(letter *deadletter.Letter, rejection engine.Rejection) {
	letter.Reason = s.result.Outcome.Reason
	letter.Error = clip(s.result.Outcome.Detail, maxErrorLength)
	letter.PartlyApplied = letter.PartlyApplied || rejection.PartlyApplied
	if letter.Reason == outcome.Refused {
		letter.RefusedAttempts = append(slices.Clip(letter.RefusedAttempts), s.entry.Sequence)
	}
	s.listRevocations(letter, rejection)
}

// resolved returns a letter as it is once an attempt has got past its error.
func resolved(letter deadletter.Letter, result outcome.Outcome) deadletter.Letter {
	letter.State = deadletter.Resolved
	letter.Result = result
	letter.Result.Detail = clip(result.Detail, maxErrorLength)
	letter.Revokes = nil
	letter.RevokesOmitted = 0
	letter.HiddenRevocation = false
	return letter
}
