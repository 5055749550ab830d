package translator

import "github.com/relsync/relsync/internal/core/outcome"

type (
	// Outcome is an event's Status, with a Reason and a Detail. An applied event has those if part of it was left out.
	Outcome = outcome.Outcome
	// Status is what became of an event.
	Status = outcome.Status
	// Reason is a stable code for why an event did not apply, or not wholly.
	Reason = outcome.Reason
)

// The statuses. A rejected event becomes a dead letter.
const (
	Applied  = outcome.Applied
	Skipped  = outcome.Skipped
	Rejected = outcome.Rejected
)

// Reasons to skip an event.
const (
	Duplicate  = outcome.Duplicate
	Stale      = outcome.Stale
	Deleted    = outcome.Deleted
	Superseded = outcome.Superseded
	Ignored    = outcome.Ignored
	NameTaken  = outcome.NameTaken
	RoleInUse  = outcome.RoleInUse
	NotFound   = outcome.NotFound
)

// Reasons to reject an event. Refused is for the writer: SpiceDB would not take the event's tuples.
const (
	Malformed        = outcome.Malformed
	UnknownVerb      = outcome.UnknownVerb
	UnknownPrefix    = outcome.UnknownPrefix
	UnknownAction    = outcome.UnknownAction
	UnknownRelation  = outcome.UnknownRelation
	UnknownSpecifier = outcome.UnknownSpecifier
	InvalidID        = outcome.InvalidID
	InvalidField     = outcome.InvalidField
	InvalidSubject   = outcome.InvalidSubject
	SelfParent       = outcome.SelfParent
	Incomplete       = outcome.Incomplete
	TooLarge         = outcome.TooLarge
	Unmapped         = outcome.Unmapped
	MissingField     = outcome.MissingField
	ExpressionFailed = outcome.ExpressionFailed
	Refused          = outcome.Refused
)
