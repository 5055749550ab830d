// Package translator gives other programs relsync's rules: given the policy, what is known of
// some resources and one event, it says which records and tuples change. It does no I/O and reads
// no clock. The rules are described in docs/events.md.
//
// Plan checks an event against the policy. Apply turns a Plan into an Effect
// without changing the State. An event applies whole or not at all, except
// that a rejected one still takes away what it can.
//
// The package holds no rule itself. It calls the planner and the engine that the worker uses.
package translator

import (
	"time"

	"github.com/relsync/relsync/events"
	"github.com/relsync/relsync/internal/core/engine"
	"github.com/relsync/relsync/internal/core/op"
	"github.com/relsync/relsync/internal/core/planner"
	core "github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/policy"
)

// Translator applies one policy. It is safe for concurrent use.
type Translator struct {
	policy *core.Policy
}

// New returns the translator for a policy.
func New(p *policy.Policy) *Translator { return &Translator{policy: (*core.Policy)(p)} }

// Origin says how an event reached the log.
type Origin = planner.Origin

// The origins.
const (
	// Published events come from services.
	Published = planner.Published
	// Requested events name relations directly. Adding brings a deleted resource back.
	Requested = planner.Requested
	// Guarded events come from the HTTP API, and are skipped if they conflict.
	Guarded = planner.Guarded
	// Imported events describe tuples that SpiceDB held at their Position.
	Imported = planner.Imported
	// Reconciled events say what their source held at their Position.
	Reconciled = planner.Reconciled
)

// Event is a change with its place in the log.
type Event struct {
	events.Change
	// Relations names subjects by relation, where Fields names them by field.
	Relations map[string][]string
	Origin    Origin
	// Position is the log sequence. A retried event keeps its original one, and
	// leaves alone whatever a later position has changed.
	Position uint64
	Retried  bool
	// Logged is when the log received the event.
	Logged time.Time
	// Err is the decoder's error, if the message could not be read whole.
	Err error
	// Message, if set, stands in place of Change and Err. Mappings can read only this.
	Message *Message
}

// Message is an event as NATS delivered it: its Subject, Header and Data.
type Message = planner.Message

// Plan is an event that has been checked against the policy. It keeps nothing
// of the payload that the policy does not use.
type Plan struct {
	plan op.Plan
}

// Plan checks an event against the policy. It needs no state.
func (t *Translator) Plan(event Event) *Plan {
	return &Plan{plan: *planner.Plan(t.policy, planner.Event{
		Origin:    event.Origin,
		Position:  event.Position,
		Retried:   event.Retried,
		Logged:    event.Logged,
		Message:   event.Message,
		Change:    event.Change,
		Err:       event.Err,
		Relations: event.Relations,
	})}
}

// Outcome returns the event's outcome, if the policy alone decides it.
func (p *Plan) Outcome() (outcome Outcome, decided bool) {
	if p.plan.Problem == nil {
		return Outcome{}, false
	}
	return *p.plan.Problem, true
}

// Size returns roughly how many bytes the plan holds.
func (p *Plan) Size() int { return p.plan.Size() }

// Needs returns IDs whose records Apply will ask for, so that they can be fetched for many events at once.
func (p *Plan) Needs() []string { return engine.AppendNeeded(nil, &p.plan) }

// MayRead reports whether Apply may ask for tuples, or for more records, given the first that it needs.
func (p *Plan) MayRead(stored Record) bool { return engine.MayReadMore(&p.plan, stored) }

// Apply returns what a planned event changes. An error comes from the State, and says nothing about the event.
func (t *Translator) Apply(state State, p *Plan) (Effect, error) {
	effect, err := engine.Apply(engineState{state}, &p.plan)
	if err != nil {
		return Effect{}, err
	}
	return Effect{
		Outcome: effect.Outcome,
		Records: convertRecords[Record](effect.Records),
		Updates: publicUpdates(effect.Updates),
	}, nil
}
