// Package outcome says what became of an event, and why. Its codes are stored
// and printed, and docs/events.md lists them.
package outcome

import "fmt"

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

// Reject returns the outcome of an event that becomes a dead letter. It is a pointer,
// as that of Skip is, so that a check which finds nothing can return nil.
func Reject(reason Reason, format string, args ...any) *Outcome {
	return &Outcome{Status: Rejected, Reason: reason, Detail: fmt.Sprintf(format, args...)}
}

// Skip returns the outcome of an event that has nothing left to do.
func Skip(reason Reason, format string, args ...any) *Outcome {
	return &Outcome{Status: Skipped, Reason: reason, Detail: fmt.Sprintf(format, args...)}
}
