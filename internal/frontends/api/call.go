package api

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"go.opentelemetry.io/otel/propagation"

	"github.com/relsync/relsync/internal/core/planner"
	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/core/wire"
	"github.com/relsync/relsync/internal/decisions/abac"
	"github.com/relsync/relsync/internal/decisions/access"
	"github.com/relsync/relsync/internal/stores/eventlog"
)

// call is one authenticated request.
type call struct {
	*Server
	Backend
	ctx     context.Context
	request *http.Request
	query   url.Values
	// sub is as the token has it, and caller as answers do.
	sub, caller string
	claims      abac.Attributes
	trusted     bool
	// written is the ZedToken of the request's write.
	written string
}

type list[T any] struct {
	Data []T `json:"data"`
}

type success struct {
	Success bool `json:"success"`
}

func (c *call) object(what, id string) (tuple.Object, error) {
	id, kind, err := c.Policy.ParseID(id)
	if err != nil {
		return tuple.Object{}, fail(http.StatusBadRequest, "error parsing %s ID: %v", what, err)
	}
	return tuple.Object{Type: kind.Name, ID: id}, nil
}

// decode reads the body as JSON whatever its content type, as curl -d sends a form's.
func decode[T any](c *call) (body T, err error) {
	data, err := io.ReadAll(c.request.Body)
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
		return body, fail(http.StatusRequestEntityTooLarge, "the body is larger than the limit of %d MiB", maxBodySize>>20)
	}
	if err == nil {
		err = json.Unmarshal(text.Decode(data), &body)
	}
	if err != nil {
		err = &httpError{http.StatusBadRequest, fmt.Sprintf("error parsing request body: %v", err), err}
	}
	return body, err
}

// own starts a question about the caller.
func (c *call) own(action, resource string) access.Question {
	return access.Question{Subject: c.caller, Literal: true, Claims: c.claims, Action: action, Resource: resource}
}

// demand fails unless the answer to a question is yes.
func (c *call) demand(question access.Question) error {
	switch decision, err := c.Decider.Can(c.ctx, question); {
	case errors.Is(err, access.ErrInvalidAction):
		return invalidAction(question.Action, question.Resource)
	case err != nil || decision.Allowed:
		return err
	}
	return fail(http.StatusForbidden, "subject '%s' does not have permission to perform action '%s' on resource '%s'", c.caller, question.Action, question.Resource)
}

// require is the API's own check. It takes nothing from the request.
func (c *call) require(action, resource string) error { return c.demand(c.own(action, resource)) }

// requireAny passes if the caller may do one of the actions. One that the resource does not have allows nothing.
func (c *call) requireAny(resource string, actions ...string) error {
	for _, action := range actions {
		decision, err := c.Decider.Can(c.ctx, c.own(action, resource))
		if decision.Allowed || err != nil && !errors.Is(err, access.ErrInvalid) {
			return err
		}
	}
	return fail(http.StatusForbidden, "subject '%s' needs %s on resource '%s'", c.caller, strings.Join(actions, " or "), resource)
}

// guarded returns the resource in the path, if the caller may do an action on it.
func (c *call) guarded(action string) (tuple.Object, error) {
	resource, err := c.object("resource", c.request.PathValue("id"))
	if err == nil {
		err = c.require(action, c.Policy.ShowID(resource.ID))
	}
	return resource, err
}

func (c *call) command(verb wire.Verb, id string) eventlog.Command {
	carrier := propagation.MapCarrier{}
	propagation.TraceContext{}.Inject(c.ctx, carrier)
	return eventlog.Command{Verb: verb, Resource: id, Actor: c.caller, TraceParent: carrier["traceparent"]}
}

func (c *call) write(origin planner.Origin, command eventlog.Command) (err error) {
	c.written, err = c.Roles.Write(c.ctx, origin, command)
	return err
}

// succeed answers with nothing but that a write was applied.
func (c *call) succeed(status int, origin planner.Origin, command eventlog.Command) (response, error) {
	return response{status, success{true}}, c.write(origin, command)
}

// The headers that say how fresh an answer must be. A write's answer has the token in the same one.
const (
	consistencyHeader = "Relsync-Consistency"
	tokenHeader       = "Relsync-ZedToken"
)

// freshness is for the questions that a request asks. The API's own checks are always fully consistent.
func (c *call) freshness() (access.Freshness, error) {
	// A plus in a query that was not encoded arrives as a space.
	token := strings.ReplaceAll(cmp.Or(c.query.Get("zedtoken"), c.request.Header.Get(tokenHeader)), " ", "+")
	consistency := cmp.Or(c.query.Get("consistency"), c.request.Header.Get(consistencyHeader))
	if token == "" {
		consistency = cmp.Or(consistency, c.Consistency)
	}
	return access.ParseFreshness(consistency, token)
}

// normal returns an ID in the form that answers have, or as it is if the policy does not know it.
func (c *call) normal(written string) string {
	if id, _, err := c.Policy.ParseID(written); err == nil {
		return c.Policy.ShowID(id)
	}
	return written
}

func (c *call) isAmong(subjects []string) bool {
	return slices.ContainsFunc(subjects, func(subject string) bool { return subject != "" && (subject == c.sub || c.normal(subject) == c.caller) })
}
