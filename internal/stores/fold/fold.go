// Package fold takes one message of the log to its result. The engine has the rules for an event,
// and this package adds what surrounds them: the policy's entries, dead letters and history. The
// worker and replay both use it, so a rebuild decides as the worker did.
//
// A message takes two calls:
//
//  1. Preparer.Prepare decodes it and has planner.Plan turn it into operations. That needs no
//     state, so it can run ahead. See entry.go.
//  2. Stepper.Step applies it to a state, and returns what changes. An event goes to engine.Attempt
//     and may leave a dead letter (event.go). A marker retries or drops one (retry.go). Either way,
//     dead letters (revocations.go) and history (history.go) then follow the tuples that changed.
//
// The state is any engine.State. Live is the one that the ledger and SpiceDB hold.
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

// Stepper folds the messages of one deployment. Its methods leave the state as it is.
type Stepper struct {
	Log *eventlog.Log
	// Namespace is for the tuples that dead letters list.
	Namespace string
	// OverrideFor, if set, supplies what the log alone does not say, such as that SpiceDB refused an
	// event. It is given the sequences of the event and of the attempt, which differ for a retry.
	OverrideFor func(event, attempt uint64) (Override, error)
}

// Override says how to treat one attempt at an event. The zero value leaves it to the policy.
type Override struct {
	Mode engine.Mode
	// Outcome is what to report if only the Mode rejects the event. A refusal is reported even if
	// the policy rejects it too. If the status is Skipped, the event is not attempted at all.
	Outcome outcome.Outcome
	// Earlier is the event's letter in the state that a remap replaces.
	Earlier deadletter.Letter
}

// Refusal is the override for an attempt whose tuples SpiceDB would not take.
func Refusal(detail string) Override {
	return Override{
		Mode:    engine.RejectAll,
		Outcome: outcome.Outcome{Status: outcome.Rejected, Reason: outcome.Refused, Detail: detail},
	}
}

// Result is all that a message changes. Its outcome has a status only for an event or a marker.
type Result struct {
	engine.Effect
	// dead and revoking are the changes in the checkpoint's counts of dead letters.
	dead, revoking int
	// lastLetter is the highest sequence among the letters that were written.
	lastLetter uint64
}

// Advance moves a checkpoint past a message.
func Advance(c *ledger.Checkpoint, entry Entry, result Result) {
	c.Advance(entry.Message)
	CountLetters(c, result)
	if entry.Kind == eventlog.Policy {
		c.Policy = entry.Policy.Ref
	}
}

// CountLetters adds a result to a checkpoint's counts of dead letters.
func CountLetters(c *ledger.Checkpoint, result Result) {
	c.DeadLetters += result.dead
	c.Revoking += result.revoking
	c.LastLetter = max(c.LastLetter, result.lastLetter)
}

// Step returns the result of the next entry. If the entry ChangesWholeState, the caller must have
// made that change first, as replay does.
func (f Stepper) Step(state engine.State, entry Entry) (Result, error) {
	s := f.begin(state, entry)
	var err error
	switch {
	case entry.Kind == eventlog.Policy:
		s.storePolicy()
	case entry.Marker != nil:
		err = s.applyMarker()
	case entry.Plan != nil:
		err = s.applyEvent()
	}
	if err != nil {
		return Result{}, err
	}
	return s.finish()
}

// Change makes an edit that no event describes, and keeps the dead letters and history in step.
func (f Stepper) Change(state engine.State, entry Entry, change func(*record.Edit) []tuple.Update) (Result, error) {
	s := f.begin(state, entry)
	s.result.Updates = change(s.edit)
	return s.finish()
}

// TruncateRow returns what a truncate does to one row. It is called for each row of the table,
// before the entry's own Step.
func (f Stepper) TruncateRow(state engine.State, entry Entry, id string) (Result, error) {
	s := f.begin(state, entry)
	updates, err := engine.TruncateRow(s.edit, state, entry.Plan, id)
	if err != nil {
		return Result{}, err
	}
	s.result.Updates = updates
	return s.finish()
}

// step is one message being folded.
type step struct {
	Stepper
	entry  Entry
	state  engine.State
	edit   *record.Edit
	result Result
	// resource is the ID of the one in whose history the message stands, even if it changes no tuple.
	resource string
}

func (f Stepper) begin(state engine.State, entry Entry) *step {
	return &step{Stepper: f, entry: entry, state: state, edit: record.NewEdit(state.Records)}
}

// storePolicy copies the policy into the state, because it must outlast its entry in the log.
func (s *step) storePolicy() {
	s.edit.DeleteBlob(policylog.Blob)
	s.edit.NewBlob(policylog.Blob, s.entry.Policy.Encode())
}

// finish does what follows from any change of tuples, and collects the changed records.
func (s *step) finish() (Result, error) {
	if err := s.unlistRevoked(); err != nil {
		return Result{}, err
	}
	s.appendHistory()
	records, err := s.edit.Changes()
	if err != nil {
		return Result{}, err
	}
	s.result.Records = records
	return s.result, nil
}
