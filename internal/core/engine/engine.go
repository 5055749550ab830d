// Package engine holds relsync's rules: given a plan and what is known of some resources, it says
// which records and tuples change. It does no I/O and reads no clock, so the worker, translate,
// a rebuild and verify all reach the same result. docs/events.md describes the rules for users.
//
// Attempt is the way through, and takes three steps:
//
//  1. Has the message come before? See duplicates.go.
//  2. Run its operations: write.go, delete.go and rows.go. Each yields, member by member,
//     to the events that come after it. See order.go.
//  3. If it is rejected, undo them and apply only what takes access away. See rejection.go.
package engine

import (
	"github.com/relsync/relsync/internal/core/op"
	"github.com/relsync/relsync/internal/core/outcome"
	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/core/tuple"
)

// State is what is known before a message.
type State interface {
	// Records returns the stored value of each key, nil where there is none.
	// A key is a resource's ID, or one that an Effect gave.
	Records(keys ...string) ([][]byte, error)
	// Tuples returns the tuples in SpiceDB that match, whoever wrote them.
	Tuples(tuple.Filter) ([]tuple.Tuple, error)
}

// Effect is all that one message changes. A rejected message has one too.
type Effect struct {
	Outcome outcome.Outcome
	// Records has the new value of each key that changes. An empty one removes the key.
	Records map[string][]byte
	// Updates apply in order.
	Updates []tuple.Update
}

// Apply returns what a plan changes, and leaves the state as it is.
// An error comes from the state, and says nothing about the message.
func Apply(state State, plan *op.Plan) (Effect, error) {
	edit := record.NewEdit(state.Records)
	result, err := Attempt(edit, state, plan, Strict)
	if err != nil {
		return Effect{}, err
	}
	records, err := edit.Changes()
	if err != nil {
		return Effect{}, err
	}
	return Effect{Outcome: result.Outcome, Records: records, Updates: result.Updates}, nil
}

// Mode says how to judge a message. All but Strict are for one that has been judged before.
type Mode uint8

const (
	// Strict rejects a message that has any problem. It is how a worker meets a new one.
	Strict Mode = iota
	// Lenient is for a message that applied under an earlier policy. It keeps every part that this one can still hold.
	Lenient
	// RejectAll rejects the message whatever the policy says, and applies none of it.
	RejectAll
	// RejectButNarrow rejects it too, but what only takes access away applies, as after any other rejection.
	RejectButNarrow
)

// Rejects reports whether the mode leaves the policy no say.
func (m Mode) Rejects() bool { return m == RejectAll || m == RejectButNarrow }

// Result is what an attempt did, beside the records in its edit.
type Result struct {
	// Outcome has no reason if only the Mode rejects the message.
	Outcome outcome.Outcome
	Updates []tuple.Update
	// Rejection counts only if the outcome is Rejected.
	Rejection Rejection
}

// Attempt is Apply for a caller that has more to store in the same step, such as a dead letter.
// It leaves the changed records in the edit, which must be a new one on the same state.
func Attempt(edit *record.Edit, state State, plan *op.Plan, mode Mode) (Result, error) {
	a := newAttempt(edit, state, plan)
	result := a.decide(mode)
	if err := a.err(); err != nil {
		return Result{}, err
	}
	return result, nil
}

// attempt is one message being judged. Like its edit, it keeps the first error of the state and goes on
// as if nothing were stored. So the rules need no checks, and Attempt discards their result.
type attempt struct {
	plan  *op.Plan
	state State
	edit  *record.Edit
	// stamp is the plan's, moved back to its first position if the message is a copy of a dead letter.
	stamp     record.Stamp
	identity  op.Identity
	tuplesErr error
}

func newAttempt(edit *record.Edit, state State, plan *op.Plan) *attempt {
	edit.Position = plan.Stamp.Position
	return &attempt{plan: plan, state: state, edit: edit, stamp: plan.Stamp, identity: identityOf(plan)}
}

func (a *attempt) err() error {
	if err := a.edit.Err(); err != nil {
		return err
	}
	return a.tuplesErr
}

// storedTuples asks SpiceDB, which is the only way to learn of other writers' tuples.
func (a *attempt) storedTuples(filter tuple.Filter) []tuple.Tuple {
	if a.err() != nil {
		return nil
	}
	tuples, err := a.state.Tuples(filter)
	if err != nil {
		a.tuplesErr = err
		return nil
	}
	return tuples
}

func (a *attempt) decide(mode Mode) Result {
	if problem := a.plan.Problem; problem != nil && problem.Status == outcome.Skipped {
		return Result{Outcome: *problem}
	}
	arrival := a.detectDuplicate()
	if arrival == duplicate {
		return Result{Outcome: *outcome.Skip(outcome.Duplicate, "the same event came before")}
	}
	if late := a.checkRowOrder(a.plan.Row()); late != nil {
		return Result{Outcome: *late}
	}
	if arrival == resent {
		return a.applyAgain(mode)
	}
	return a.applyOrReject(mode)
}

// applyOrReject runs the operations, if the plan and the mode allow that:
//
//	The plan has                     Strict     Lenient                       RejectAll, RejectButNarrow
//	no problem                       applies    applies                       rejected
//	a Problem: the policy lacks it   rejected   the rest applies              rejected
//	a Defect: a part is unreadable   rejected   the rest applies; a letter    rejected
//	Unreliable operations            rejected   rejected                      rejected
func (a *attempt) applyOrReject(mode Mode) Result {
	problem := a.plan.Problem
	if mayApply(a.plan, mode) {
		strictness := allChecks
		if mode == Lenient {
			strictness = noAdmissionChecks
		}
		run := a.runOperations(a.plan.Operations, strictness)
		if run.outcome.Status != outcome.Rejected {
			return a.accept(run)
		}
		a.edit.Reset()
		if problem == nil {
			problem = &run.outcome
		}
	}
	return a.reject(problem, mode)
}

func mayApply(plan *op.Plan, mode Mode) bool {
	switch {
	case mode.Rejects():
		return false
	case plan.Problem == nil:
		return true
	}
	return mode == Lenient && !plan.Unreliable
}

// accept keeps what a run did. Only a Lenient attempt gets here with a problem.
func (a *attempt) accept(run *run) Result {
	result := Result{Outcome: run.outcome, Updates: run.updates}
	if defect := a.plan.Defect; defect != nil {
		// The parts that could be read stay in force, but someone has to look at the rest.
		result.Outcome = *defect
		result.Rejection = Rejection{PartlyApplied: true, Hidden: a.plan.Hidden == op.AlwaysHidden}
		a.rememberRejected()
		return result
	}
	if problem := a.plan.Problem; problem != nil && result.Outcome.Reason == "" {
		result.Outcome.Reason = problem.Reason
		result.Outcome.Detail = "left out: " + problem.Detail
	}
	a.rememberDone()
	return result
}
