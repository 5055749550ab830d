// Package translator holds relsync's rules: given the policy, what is known of
// some resources and one event, it says which records and tuples change.
// It does no I/O and reads no clock, so the worker, translate, replay and
// verify all reach the same result. The rules are described in docs/events.md.
//
// Plan checks an event against the policy. Apply turns a Plan into an Effect
// without changing the State. An event applies whole or not at all, except
// that a rejected one still takes away what it can.
//
// The convention (plan.go), mappings (mapped.go) and rows (rowplan.go) all become
// the same changes to the slots of records, and one set of rules applies those.
package translator

import (
	"fmt"
	"time"

	"github.com/relsync/relsync/internal/core/correction"
	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/wire"
)

// Translator applies one policy. It is safe for concurrent use.
type Translator struct {
	policy *policy.Policy
}

// New returns the translator for a policy.
func New(p *policy.Policy) *Translator { return &Translator{policy: p} }

// Origin says how an event reached the log.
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

// Event is a change with its place in the log.
type Event struct {
	wire.Change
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
	// Correction is for relsync's own packages.
	Correction *correction.Correction
}

// Message is an event as NATS delivered it.
type Message struct {
	Subject string
	Header  map[string][]string
	Data    []byte
}

// State is what is known before an event.
type State interface {
	// Records returns one record for each key, nil where there is none. A key is a resource's ID, or one that an Effect gave.
	Records(ids ...string) ([]Record, error)
	// Tuples returns the stored tuples that match, whoever wrote them.
	Tuples(Filter) ([]Tuple, error)
}

// Effect is all that one event changes. A rejected event has one too.
type Effect struct {
	Outcome Outcome
	Records map[string]Record
	// Updates apply in order.
	Updates []Update
}

// Status is what became of an event.
type Status string

// The statuses. A rejected event becomes a dead letter.
const (
	Applied  Status = "applied"
	Skipped  Status = "skipped"
	Rejected Status = "rejected"
)

// Reason is a stable code for why an event did not apply, or not wholly.
type Reason string

// Reasons to skip an event.
const (
	Duplicate  Reason = "duplicate"
	Stale      Reason = "stale"
	Deleted    Reason = "deleted"
	Superseded Reason = "superseded"
	Ignored    Reason = "ignored"
	NameTaken  Reason = "name_taken"
	RoleInUse  Reason = "role_in_use"
	NotFound   Reason = "not_found"
)

// Reasons to reject an event.
const (
	Malformed        Reason = "malformed"
	UnknownVerb      Reason = "unknown_verb"
	UnknownPrefix    Reason = "unknown_prefix"
	UnknownAction    Reason = "unknown_action"
	UnknownRelation  Reason = "unknown_relation"
	UnknownSpecifier Reason = "unknown_specifier"
	InvalidID        Reason = "invalid_id"
	InvalidField     Reason = "invalid_field"
	InvalidSubject   Reason = "invalid_subject"
	SelfParent       Reason = "self_parent"
	Incomplete       Reason = "incomplete"
	TooLarge         Reason = "too_large"
	Unmapped         Reason = "unmapped"
	MissingField     Reason = "missing_field"
	ExpressionFailed Reason = "expression_failed"
	// Refused is for the writer: SpiceDB would not take the event's tuples.
	Refused Reason = "refused"
)

// Outcome is an event's status. An applied event has a Reason if part of it was left out.
type Outcome struct {
	Status Status `json:"status"`
	Reason Reason `json:"reason,omitempty"`
	Detail string `json:"detail,omitempty"`
}

// verdict ends the work on an event. It travels as an error, beside those of the State.
type verdict Outcome

func (v *verdict) Error() string { return v.Detail }

func reject(reason Reason, format string, args ...any) error {
	return &verdict{Rejected, reason, fmt.Sprintf(format, args...)}
}

func skip(reason Reason, format string, args ...any) error {
	return &verdict{Skipped, reason, fmt.Sprintf(format, args...)}
}
