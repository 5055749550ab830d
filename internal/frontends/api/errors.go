package api

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"

	"github.com/relsync/relsync/internal/core/outcome"
	"github.com/relsync/relsync/internal/decisions/access"
	"github.com/relsync/relsync/internal/operations/roles"
	"github.com/relsync/relsync/internal/stores/spicedb"
)

// httpError has a message for the caller, and perhaps a cause for the log.
type httpError struct {
	status  int
	message string
	cause   error
}

func (e *httpError) Error() string {
	if e.cause != nil {
		return e.message + ": " + e.cause.Error()
	}
	return e.message
}

func (e *httpError) Unwrap() error { return e.cause }

func fail(status int, format string, args ...any) error {
	return &httpError{status: status, message: fmt.Sprintf(format, args...)}
}

// invalidAction has the words of permissions-api.
func invalidAction(action, resource string) error {
	return fail(http.StatusBadRequest, "invalid action '%s' for resource '%s'", action, resource)
}

type errorBody struct {
	Message string `json:"message"`
}

type unconfirmedBody struct {
	Message string `json:"message"`
	// Queued is null if that is not known.
	Queued *bool  `json:"queued"`
	ID     string `json:"id,omitempty"`
}

func newUnconfirmedBody(err *roles.UnconfirmedError) unconfirmedBody {
	body := unconfirmedBody{Message: err.Summary(), ID: err.ID}
	if err.Delivery != roles.MaybeQueued {
		body.Queued = new(err.Delivery == roles.Queued)
	}
	return body
}

// responseFor tells the caller nothing of the servers behind the API.
func responseFor(err error) response {
	if known, ok := errors.AsType[*httpError](err); ok {
		return response{known.status, errorBody{known.message}}
	}
	if refused, ok := errors.AsType[*roles.RefusedError](err); ok {
		statuses := map[outcome.Reason]int{
			outcome.NotFound: http.StatusNotFound, outcome.Deleted: http.StatusNotFound, outcome.NameTaken: http.StatusConflict,
		}
		return response{cmp.Or(statuses[refused.Reason], http.StatusBadRequest), errorBody{refused.Message}}
	}
	if unconfirmed, ok := errors.AsType[*roles.UnconfirmedError](err); ok {
		return response{http.StatusServiceUnavailable, newUnconfirmedBody(unconfirmed)}
	}
	switch {
	case errors.Is(err, access.ErrInvalid):
		return response{http.StatusBadRequest, errorBody{err.Error()}}
	case errors.Is(err, spicedb.ErrCycle):
		return response{http.StatusInternalServerError, errorBody{spicedb.ErrCycle.Error()}}
	}
	return response{http.StatusServiceUnavailable, errorBody{"a service that the answer needs is unavailable"}}
}
