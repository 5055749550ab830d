// Package fold takes one message of the log to its result. It adds the policy's entries,
// dead letters and history to the translator's rules, for the worker and replay alike.
package fold

import (
	"github.com/relsync/relsync/internal/core/engine"
	"github.com/relsync/relsync/internal/core/outcome"
	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/stores/deadletter"
	"github.com/relsync/relsync/internal/stores/eventlog"
	"github.com/relsync/relsync/internal/stores/ledger"
	"github.com/relsync/relsync/internal/stores/policylog"
)

// Folder folds the messages of one deployment.
type Stepper struct {
	Log *eventlog.Log
	// Namespace is for the tuples that dead letters list.
	Namespace string
	// Judge, if set, knows of an attempt on an event what the log alone does not say.
	OverrideFor func(event, attempt uint64) (Override, error)
}

// Ruling is how to treat one attempt. The zero value leaves it to the policy.
type Override struct {
	Mode engine.Mode
	// Outcome is that of a held attempt, unless the policy rejects it anyway.
	Outcome outcome.Outcome
	// Earlier is the event's letter in the state that a remap replaces.
	Earlier deadletter.Letter
}

// Refusal is the ruling on an attempt whose tuples SpiceDB would not take.
func Refusal(detail string) Override {
	return Override{Mode: engine.RejectAll, Outcome: outcome.Outcome{Status: outcome.Rejected, Reason: outcome.Refused, Detail: detail}}
}

// Result is all that a message changes. Its outcome has no status unless it is an event or a marker.
type Result struct {
	engine.Effect
	// dead and revoking are the changes in the counts of dead letters.
	dead, revoking int
	lastLetter     uint64
}

// Advance moves a checkpoint past a message.
func Advance(c *ledger.Checkpoint, entry Entry, result Result) {
	c.Advance(entry.Message)
	CountLetters(c, result)
	if entry.Kind == eventlog.Policy {
		c.Policy = entry.Policy.Ref
	}
}

// Count adds a result to a checkpoint's counts of dead letters.
func CountLetters(c *ledger.Checkpoint, result Result) {
	c.DeadLetters, c.Revoking, c.LastLetter = c.DeadLetters+result.dead, c.Revoking+result.revoking, max(c.LastLetter, result.lastLetter)
}

// step is one message being folded.
type step struct {
	Stepper
	Result
	entry Entry
	state engine.State
	edit  *record.Edit
	// about is the resource in whose history the message stands.
	about string
}

// Step returns the result of the next entry. A Turn needs more, which is replay's job.
func (f Stepper) Step(state engine.State, entry Entry) (Result, error) {
	return f.change(state, entry, func(s *step) error {
		switch {
		case entry.Kind == eventlog.Policy:
			s.edit.DeleteBlob(policylog.Blob)
			s.edit.NewBlob(policylog.Blob, entry.Policy.Encode())
		case entry.Marker != nil:
			return s.marker()
		case entry.Plan != nil:
			return s.event()
		}
		return nil
	})
}

// Change makes an edit of the state that no event describes, and keeps the dead letters and history in step with it.
func (f Stepper) Change(state engine.State, entry Entry, act func(*record.Edit) []tuple.Update) (Result, error) {
	return f.change(state, entry, func(s *step) error {
		s.Updates = act(s.edit)
		return nil
	})
}

func (f Stepper) change(state engine.State, entry Entry, act func(*step) error) (Result, error) {
	s := &step{Stepper: f, entry: entry, state: state, edit: record.NewEdit(state.Records)}
	err := act(s)
	if err == nil {
		err = s.release()
	}
	if err != nil {
		return Result{}, err
	}
	s.note()
	s.Records, err = s.edit.Changes()
	return s.Result, err
}

func (s *step) ruling(event uint64) (Override, error) {
	if s.OverrideFor == nil {
		return Override{}, nil
	}
	return s.OverrideFor(event, s.entry.Sequence)
}

// attempt tries an event, and sets the outcome.
func (s *step) attempt(entry Entry, ruling Override) (rejection engine.Rejection, err error) {
	if s.about = entry.RecordID(); ruling.Outcome.Status == outcome.Skipped {
		s.Outcome = ruling.Outcome
		return rejection, nil
	}
	result, err := engine.Attempt(s.edit, s.state, entry.Plan, ruling.Mode)
	s.Effect = engine.Effect{Outcome: result.Outcome, Updates: result.Updates}
	if s.Outcome.Status == outcome.Rejected && (s.Outcome.Reason == "" || ruling.Outcome.Reason == outcome.Refused) {
		s.Outcome = ruling.Outcome
	}
	return result.Rejection, err
}

// EndRow is what a truncate does to one row. Each row's comes before the entry's own Step.
func (f Stepper) TruncateRow(state engine.State, entry Entry, id string) (Result, error) {
	return f.change(state, entry, func(s *step) (err error) {
		s.Updates, err = engine.TruncateRow(s.edit, state, entry.Plan, id)
		return err
	})
}
