package api

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"slices"
	"strings"

	"go.opentelemetry.io/otel/propagation"

	"github.com/relsync/relsync/events"
	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/decisions/abac"
	"github.com/relsync/relsync/internal/decisions/access"
	"github.com/relsync/relsync/internal/stores/eventlog"
	"github.com/relsync/relsync/translator"
)

// call is one authenticated request.
type call struct {
	*Server
	Backend
	ctx     context.Context
	request *http.Request
	caller  string
	claims  abac.Attributes
}

type list[T any] struct {
	Data []T `json:"data"`
}

type success struct {
	Success bool `json:"success"`
}

func (c *call) object(what, id string) (translator.Object, error) {
	id, kind, err := c.Policy.ParseID(id)
	if err != nil {
		return translator.Object{}, fail(http.StatusBadRequest, "error parsing %s ID: %v", what, err)
	}
	return translator.Object{Type: kind.Name, ID: id}, nil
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
		err = fail(http.StatusBadRequest, "error parsing request body: %v", err)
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
func (c *call) guarded(action string) (translator.Object, error) {
	resource, err := c.object("resource", c.request.PathValue("id"))
	if err == nil {
		err = c.require(action, c.Policy.ShowID(resource.ID))
	}
	return resource, err
}

func (c *call) command(verb events.Verb, id string) eventlog.Command {
	carrier := propagation.MapCarrier{}
	propagation.TraceContext{}.Inject(c.ctx, carrier)
	return eventlog.Command{Verb: verb, Resource: id, Actor: c.caller, TraceParent: carrier["traceparent"]}
}

func (c *call) write(command eventlog.Command) error {
	return c.Roles.Write(c.ctx, translator.Guarded, command)
}

// normal returns an ID in the form that answers have, or as it is if the policy does not know it.
func (c *call) normal(written string) string {
	if id, _, err := c.Policy.ParseID(written); err == nil {
		return c.Policy.ShowID(id)
	}
	return written
}

func (c *call) isAmong(subjects []string) bool {
	return slices.ContainsFunc(subjects, func(subject string) bool { return c.normal(subject) == c.caller })
}
