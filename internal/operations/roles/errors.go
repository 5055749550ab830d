package roles

import (
	"fmt"

	"github.com/relsync/relsync/internal/core/outcome"
)

// RefusedError is a change that the rules do not allow, or something that is not there.
type RefusedError struct {
	Reason  outcome.Reason
	Message string
}

func (e *RefusedError) Error() string { return e.Message }

func refuse(reason outcome.Reason, format string, args ...any) error {
	return &RefusedError{Reason: reason, Message: fmt.Sprintf(format, args...)}
}

// Delivery says whether a change reached the log.
type Delivery uint8

const (
	// MaybeQueued means that the change was sent, and no answer came.
	MaybeQueued Delivery = iota
	// Queued means that the log has the change, so a worker will get to it.
	Queued
	// NotQueued means that the log does not have it.
	NotQueued
)

// UnconfirmedError is a change that has not been seen to apply, and may never apply.
type UnconfirmedError struct {
	Delivery Delivery
	// ID is that of the resource which the change is about.
	ID    string
	cause error
}

// Unconfirmed returns an UnconfirmedError.
func Unconfirmed(delivery Delivery, id string, cause error) error {
	return &UnconfirmedError{Delivery: delivery, ID: id, cause: cause}
}

// Summary says what became of the change. It leaves out the cause, which may name servers that a
// caller of the API should not learn of.
func (e *UnconfirmedError) Summary() string {
	switch e.Delivery {
	case Queued:
		return "the change was queued and will be applied, but is not confirmed yet"
	case NotQueued:
		return "the change was not queued, so it is safe to send again"
	default:
		return "it is not known whether the change was queued"
	}
}

func (e *UnconfirmedError) Error() string { return fmt.Sprintf("%s: %v", e.Summary(), e.cause) }

func (e *UnconfirmedError) Unwrap() error { return e.cause }
