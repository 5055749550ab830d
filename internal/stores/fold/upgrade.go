package fold

import (
	"github.com/relsync/relsync/internal/core/engine"
	"github.com/relsync/relsync/internal/core/planner"
	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/stores/deadletter"
	"github.com/relsync/relsync/internal/stores/policylog"
	"github.com/relsync/relsync/internal/stores/stream"
)

// AdoptLetter brings into the state a letter of format 1, which kept its letters apart. The message
// is the letter's, or has the sequence 0 if the log has lost it.
func (f Stepper) AdoptLetter(
	state engine.State, letter deadletter.Letter, message stream.Message, policy *policylog.Version,
) (Result, error) {
	s := f.begin(state, Entry{Policy: policy})
	if letter.State == deadletter.Dead && message.Sequence != 0 {
		decoded, err := s.decodeRetried(message)
		if err != nil {
			return Result{}, err
		}
		// Format 1 did not note what a letter fails to revoke. An attempt that must fail finds out.
		plan := planner.Plan(policy.Policy, decoded.Event)
		attempted, err := engine.Attempt(s.edit, state, plan, engine.RejectAll)
		if err != nil {
			return Result{}, err
		}
		s.listRevocations(&letter, attempted.Rejection)
		s.keepMessage(message)
	}
	s.addLetter(letter)
	return s.finish()
}

// ForgetLetter removes a letter and its message. It leaves the checkpoint's counts to the caller.
func ForgetLetter(state *record.Edit, sequence uint64) {
	state.DeleteBlob(messageBlob(sequence))
	state.Write(LetterKey(sequence), nil)
}
