package api

import (
	"cmp"
	"encoding/json"
	"errors"
	"mime"
	"net/http"
	"strings"

	"go.uber.org/zap"
	"golang.org/x/sync/errgroup"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/decisions/abac"
	"github.com/relsync/relsync/internal/decisions/access"
)

// authZEN starts the routes of the OpenID AuthZEN Authorization API 1.0.
const authZEN = "/access/v1/"

type entity struct {
	Type       string          `json:"type"`
	ID         string          `json:"id"`
	Properties abac.Attributes `json:"properties,omitempty"`
}

type action struct {
	Name       string          `json:"name"`
	Properties abac.Attributes `json:"properties,omitempty"`
}

// inquiry is one evaluation, or what a search fixes.
type inquiry struct {
	Subject  *entity         `json:"subject"`
	Action   *action         `json:"action"`
	Resource *entity         `json:"resource"`
	Context  abac.Attributes `json:"context"`
}

type decision struct {
	Decision bool `json:"decision"`
	// Context says why a question could not be asked.
	Context *failedContext `json:"context,omitempty"`
}

type failedContext struct {
	Error struct {
		Status  int    `json:"status"`
		Message string `json:"message"`
	} `json:"error"`
}

func (s *Server) metadata(w http.ResponseWriter, r *http.Request) {
	scheme := map[bool]string{false: "http", true: "https"}[r.Header.Get("X-Forwarded-Proto") == "https"]
	base := cmp.Or(strings.TrimSuffix(s.PublicURL, "/"), scheme+"://"+r.Host)
	echoRequestID(w, r)
	response{http.StatusOK, map[string]string{
		"policy_decision_point": base, "access_evaluation_endpoint": base + authZEN + "evaluation", "access_evaluations_endpoint": base + authZEN + "evaluations",
		"search_subject_endpoint": base + authZEN + "search/subject", "search_resource_endpoint": base + authZEN + "search/resource", "search_action_endpoint": base + authZEN + "search/action",
	}}.write(w)
}

// decodeJSON is decode as AuthZEN wants it: it minds the content type, and calls all that is wrong a 400.
func decodeJSON[T any](c *call) (body T, err error) {
	if kind, _, _ := mime.ParseMediaType(c.request.Header.Get("Content-Type")); kind != "application/json" {
		return body, fail(http.StatusBadRequest, "the Content-Type must be application/json")
	}
	body, err = decode[T](c)
	if known, ok := errors.AsType[*httpError](err); ok {
		known.status = http.StatusBadRequest
	}
	if mismatch, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		wanted := cmp.Or(map[string]string{"string": "a string", "int": "a whole number", "slice": "a list"}[mismatch.Type.Kind().String()], "an object")
		err = fail(http.StatusBadRequest, "%s must be %s; it is a JSON %s", cmp.Or(strings.ReplaceAll(mismatch.Field, "inquiry.", ""), "the body"), wanted, mismatch.Value)
	}
	return body, err
}

// check wants every part but the one that is searched for.
func (in inquiry) check(searched string) error {
	subject, resource := cmp.Or(in.Subject, new(entity)), cmp.Or(in.Resource, new(entity))
	for _, part := range []struct {
		name  string
		given bool
	}{
		{"subject", in.Subject != nil}, {"subject.type", subject.Type != ""}, {"subject.id", subject.ID != "" || searched == "subject"},
		{"action.name", in.Action != nil && in.Action.Name != "" || searched == "action"},
		{"resource", in.Resource != nil}, {"resource.type", resource.Type != ""}, {"resource.id", resource.ID != "" || searched == "resource"},
	} {
		if !part.given {
			return fail(http.StatusBadRequest, "the request has no %s", part.name)
		}
	}
	return nil
}

// writtenAs returns an entity as the other routes name it. Where only rules know the action, they may know the entity too.
func (c *call) writtenAs(e *entity, action string) string {
	switch {
	case c.Policy.Type(e.Type) != nil:
		return c.normal(e.Type + ":" + e.ID)
	case c.Decider.ServiceOnly(action):
		return e.ID
	}
	// No colon or hyphen in the type can make it pass for another.
	return strings.Map(func(r rune) rune { return map[bool]rune{true: '?', false: r}[r == ':' || r == '-'] }, text.Cut(e.Type, 100)) + ":" + e.ID
}

// inquire returns the question. The part that is searched for is left open.
func (c *call) inquire(in inquiry, searched string) (q access.Question, err error) {
	if err := in.check(searched); err != nil {
		return q, err
	} else if len(in.Subject.Properties) > 0 && !c.trusted {
		return q, fail(http.StatusForbidden, "only server.trustedCallers may supply a subject's properties")
	}
	q = c.Decider.WithContext(access.Question{Literal: true, Vouched: c.trusted}, in.Context)
	if searched != "action" {
		q.Action, q.ActionAttrs = in.Action.Name, in.Action.Properties
	}
	if searched != "resource" {
		q.Resource, q.Attrs.Resource = c.writtenAs(in.Resource, q.Action), in.Resource.Properties
	}
	if searched != "subject" {
		q.Subject, q.Attrs.Actor = c.writtenAs(in.Subject, q.Action), in.Subject.Properties
	}
	if q.Subject == c.caller {
		q.Claims = c.claims
	}
	q.Freshness, err = c.freshness()
	return q, err
}

// mayAsk is the rule of the other question routes.
func (c *call) mayAsk(q access.Question) error {
	switch {
	case c.trusted || q.Subject == c.caller:
		return nil
	case q.Resource == "":
		return fail(http.StatusForbidden, "only server.trustedCallers may search for another subject's resources")
	}
	return c.requireAny(q.Resource, names.BindingList)
}

func denial(err error) decision {
	answer, context := responseFor(err), &failedContext{}
	body, _ := answer.body.(errorBody)
	context.Error.Status, context.Error.Message = answer.status, body.Message
	return decision{Context: context}
}

func evaluation(c *call) (response, error) {
	in, err := decodeJSON[inquiry](c)
	if err != nil {
		return response{}, err
	}
	return c.evaluate(in)
}

// evaluate denies what the policy does not know, and says why.
func (c *call) evaluate(in inquiry) (response, error) {
	q, err := c.inquire(in, "")
	if err == nil {
		err = c.mayAsk(q)
	}
	if err != nil {
		return response{}, err
	}
	answer, err := c.Decider.Can(c.ctx, q)
	if errors.Is(err, access.ErrUnknown) {
		return response{http.StatusOK, denial(err)}, nil
	}
	return response{http.StatusOK, decision{Decision: answer.Allowed}}, err
}

func evaluations(c *call) (response, error) {
	body, err := decodeJSON[struct {
		inquiry
		Evaluations []inquiry `json:"evaluations"`
		Options     struct {
			Semantic string `json:"evaluations_semantic"`
		} `json:"options"`
	}](c)
	stopsAt, stops := map[string]bool{"deny_on_first_deny": false, "permit_on_first_permit": true}[body.Options.Semantic]
	switch {
	case err != nil:
		return response{}, err
	case !stops && cmp.Or(body.Options.Semantic, "execute_all") != "execute_all":
		return response{}, fail(http.StatusBadRequest, "options.evaluations_semantic must be execute_all, deny_on_first_deny or permit_on_first_permit")
	case len(body.Evaluations) > maxChecks:
		return response{}, fail(http.StatusBadRequest, "the request has %d evaluations, and the limit is %d", len(body.Evaluations), maxChecks)
	case len(body.Evaluations) == 0:
		return c.evaluate(body.inquiry)
	}
	if _, err := c.freshness(); err != nil {
		return response{}, err
	}
	decisions, err := c.evaluateAll(body.inquiry, body.Evaluations)
	for i := 0; i < len(decisions) && stops; i++ {
		if decisions[i].Decision == stopsAt {
			decisions = decisions[:i+1]
		}
	}
	return response{http.StatusOK, map[string][]decision{"evaluations": decisions}}, err
}

// evaluateAll asks all at once, whatever the semantic, because that is no slower. One that the caller may not ask fails them all.
func (c *call) evaluateAll(defaults inquiry, items []inquiry) ([]decision, error) {
	decisions := make([]decision, len(items))
	var group errgroup.Group
	group.SetLimit(concurrentChecks)
	for i, in := range items {
		in.Subject, in.Action, in.Resource = cmp.Or(in.Subject, defaults.Subject), cmp.Or(in.Action, defaults.Action), cmp.Or(in.Resource, defaults.Resource)
		if in.Context == nil {
			in.Context = defaults.Context
		}
		group.Go(func() error {
			answer, err := c.evaluate(in)
			if decisions[i], _ = answer.body.(decision); err == nil {
				return nil
			}
			if decisions[i] = denial(err); decisions[i].Context.Error.Status == http.StatusForbidden {
				return err
			} else if decisions[i].Context.Error.Status >= http.StatusInternalServerError {
				c.Logger.Error("check failed", zap.String("error", text.Printable(err.Error())))
			}
			return nil
		})
	}
	return decisions, group.Wait()
}
