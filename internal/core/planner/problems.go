package planner

import (
	"errors"

	"github.com/relsync/relsync/internal/core/outcome"
	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/text"
)

// problems collects what is wrong with a message. Planning goes on after each, because
// the engine needs the rest to say what a rejected message would have revoked.
type problems struct {
	// first and defect become the plan's Problem and Defect.
	first, defect *outcome.Outcome
}

// report notes a problem, which may be nil.
func (p *problems) report(problem *outcome.Outcome) {
	if problem == nil {
		return
	}
	p.reportPolicyGap(problem)
	if p.defect == nil && !isPolicyGap(problem.Reason) {
		p.defect = problem
	}
}

// reportPolicyGap notes a problem that is no defect of the message, whatever its reason says.
func (p *problems) reportPolicyGap(problem *outcome.Outcome) {
	if p.first == nil {
		p.first = problem
	}
}

// isPolicyGap reports whether a reason only says that the policy lacks something which the message names.
func isPolicyGap(reason outcome.Reason) bool {
	switch reason {
	case outcome.UnknownPrefix, outcome.UnknownAction, outcome.UnknownRelation, outcome.UnknownSpecifier, outcome.InvalidSubject:
		return true
	}
	return false
}

// location is where in a message a value stands. It becomes text only for an error, which saves work for good events.
type location struct {
	what string
	// name is the sender's own text, or empty.
	name string
}

func (l location) String() string {
	if l.name == "" {
		return l.what
	}
	return l.what + " " + text.Quote(l.name)
}

// badID turns the policy's error about an ID into a problem.
func badID(where location, err error) *outcome.Outcome {
	if errors.Is(err, policy.ErrUnknownPrefix) {
		return outcome.Reject(outcome.UnknownPrefix, "%s: %v", where, err)
	}
	return outcome.Reject(outcome.InvalidID, "%s: %v", where, err)
}
