// Package op is the language between the planner and the engine.
//
// The planner reads any kind of message, and says what it asks for as a Plan: a list of
// operations, with what is needed to order the message and to know its copies. The engine applies
// plans. It never sees a message, and a plan does not say which kind of message it came from.
package op

import (
	"time"

	"github.com/relsync/relsync/internal/core/outcome"
	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/record"
)

// Plan is one message, checked against a policy. It keeps nothing of the payload
// that the policy does not use, and it is read-only once the planner has returned it.
type Plan struct {
	Policy *policy.Policy
	// Operations apply in order, in one transaction. If there is a Problem, they are the parts that could be read.
	Operations []Operation

	// Stamp orders the message among the others. A retried one has its original position.
	Stamp    record.Stamp
	Identity Identity
	// Logged is when the log received the message, and Produced is its producer's clock. Either may be zero.
	Logged, Produced time.Time
	// Actor is kept as the author of a role or binding.
	Actor string

	// These are degrees: a plan with a Defect has a Problem too, and so has one that is Unreliable.

	// Problem is the first reason to skip or reject the message that the policy alone shows, or nil.
	Problem *outcome.Outcome
	// Defect is the first fault of the message itself, or nil. The other problems only say that the
	// policy lacks something that the message names, as it does once it has retired a relation.
	Defect *outcome.Outcome
	// Unreliable says that the message could not be read whole, so its operations may not be what
	// was meant. They never apply, and only show what the message might have revoked.
	Unreliable bool
	// Hidden says whether the message may revoke more than its operations show.
	Hidden Hidden

	// Resource is the ID of the record in whose history the message stands, or empty.
	Resource string
	About    About
}

// Hidden says when a rejected message must be taken to hide a revocation. Its dead letter then raises the alarm.
type Hidden uint8

const (
	// NothingHidden means that the operations show every revocation.
	NothingHidden Hidden = iota
	// AlwaysHidden means that a part which revokes could not be read.
	AlwaysHidden
	// HiddenUnlessAppliedBefore is for a remove that names no field which the policy reads. If it applied
	// under an earlier policy, this one has only retired the field, and nothing is left standing.
	HiddenUnlessAppliedBefore
	// HiddenIfResourceExists is for a remove or a delete of a resource whose type the policy lacks.
	// The policy may have retired that type while its tuples still stand.
	HiddenIfResourceExists
)

// About is what logs, dead letters and history say of a message.
type About struct {
	Verb, TraceParent string
	// Resource is in its plain form. Type is its type, or all that is known of that.
	Resource, Type string
	// Row is a table and a key, for a change to one.
	Row string
}

// Size returns roughly how many bytes the plan holds.
func (p *Plan) Size() int {
	size := fixedSize
	for _, operation := range p.Operations {
		size += operation.size()
	}
	return size
}

// fixedSize is roughly what a plan, an operation or a row's tuple takes beside its lists.
const fixedSize = 256

// Row returns the plan's change to a table, or nil. It comes before the other operations.
func (p *Plan) Row() *Row {
	if len(p.Operations) == 0 {
		return nil
	}
	row, _ := p.Operations[0].(*Row)
	return row
}
