// Package planner reads messages. It checks each against the policy, and says what it asks for as an op.Plan.
// It knows no state, so it runs ahead of the engine, and it only supplies the hashes and the stamp
// by which the engine decides duplicates and order.
//
// Each kind of input has its own files:
//
//	convention*.go    events whose fields are named after relations, and the writes of the HTTP API
//	mapped*.go        any message that the policy's mappings read
//	row.go            changes to the rows of a table, which mappings read too
//	correction.go     what an import or a reconcile appends to the log
//
// A new kind of input gets a file here that builds the operations of package op, and a case in Plan. Beside that:
//
//   - Another wrapping of events, such as CloudEvents are, is unwrapped in package wire. Another connector's
//     row changes are read in package message, as debezium.go does. Neither then needs a file here.
//   - If relsync appends the messages itself, they need an Origin, a case in intentOf, and a stored form in
//     package eventlog (entry.go, encode.go and decode.go).
//   - The engine changes only if package op needs a new Operation or Intent.
package planner

import (
	"time"

	"github.com/relsync/relsync/internal/core/correction"
	"github.com/relsync/relsync/internal/core/mapping"
	"github.com/relsync/relsync/internal/core/message"
	"github.com/relsync/relsync/internal/core/op"
	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/core/wire"
)

// Origin says how an event reached the log. It is the last part of the subject of relsync's own messages.
type Origin string

// The origins.
const (
	// Published events come from services.
	Published Origin = ""
	// Requested events name relations directly. Adding brings a deleted resource back.
	Requested Origin = "request"
	// Guarded events come from the HTTP API, and are skipped if they conflict.
	Guarded Origin = "api"
	// Imported events describe tuples that SpiceDB held at their Position.
	Imported Origin = "import"
	// Reconciled events say what their source held at their Position.
	Reconciled Origin = "reconcile"
)

// Event is one message with its place in the log. It has either a Message, or a Change that is decoded already.
type Event struct {
	Origin Origin
	// Position is the log sequence. A retried event keeps its original one, and
	// leaves alone whatever a later position has changed.
	Position uint64
	Retried  bool
	// Logged is when the log received the event.
	Logged time.Time

	Message *Message

	wire.Change
	// Err is the decoder's error, if the change could not be read whole.
	Err error
	// Relations names subjects by relation, where the change's Fields name them by field.
	Relations map[string][]string
	// Correction stands in place of both.
	Correction *correction.Correction
}

// Message is an event as NATS delivered it.
type Message struct {
	Subject string
	Header  map[string][]string
	Data    []byte
}

func (m *Message) open() *message.Message { return wire.Open(m.Subject, m.Header, m.Data) }

// Plan reads an event by a policy. What is wrong with the event is in the plan's Problem.
func Plan(p *policy.Policy, event Event) *op.Plan {
	switch {
	case event.Message != nil:
		return planMessage(p, event)
	case event.Correction != nil && event.Correction.Table != "":
		return planRowCorrection(p, event)
	}
	return readByConvention(p, event).plan()
}

// planMessage hands a message to the mappings. If none matches, it goes to the convention, where the policy has that.
func planMessage(p *policy.Policy, event Event) *op.Plan {
	raw := event.Message
	var opened *message.Message
	var reading mapping.Reading
	if mappings := p.Mappings(); mappings != nil {
		opened = raw.open()
		reading = mappings.Read(opened)
	}
	if p.HasConvention() {
		// Even where a mapping reads the message, the convention may have applied a copy under an earlier policy.
		event.Change, event.Err = wire.Decode(raw.Header, raw.Data)
		if reading.Matched == nil && reading.Row == nil {
			return planUnmatchedMessage(p, event)
		}
	}
	return planMapped(p, event, opened, reading)
}

// newPlan returns a plan with no operations yet.
func newPlan(p *policy.Policy, event Event) *op.Plan {
	const maxActorLength = 1024
	plan := &op.Plan{
		Policy:   p,
		Stamp:    record.Stamp{Position: event.Position, Sequence: record.NewSequence(text.Unescape(event.Source), event.Sequence)},
		Logged:   event.Logged,
		Produced: event.Time,
	}
	if len(event.Actor) <= maxActorLength {
		plan.Actor = event.Actor
	}
	return plan
}

// intentOf says what an origin means for the engine.
func intentOf(origin Origin, verb wire.Verb) op.Intent {
	switch {
	case origin == Guarded:
		return op.Guarded
	case origin == Requested && verb == wire.Add:
		return op.BothEndsExist
	case origin == Imported:
		return op.AlreadyTrue
	case origin == Reconciled && verb == wire.Delete:
		// An export cannot know of a resource that has been heard of since it was made.
		return op.UnlessHeardOf
	}
	return op.Plain
}
