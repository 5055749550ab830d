package api

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"

	"go.uber.org/zap"
	"golang.org/x/sync/errgroup"

	"github.com/relsync/relsync/internal/decisions/access"
)

const concurrentChecks = 50

type check struct {
	ResourceID string            `json:"resource_id"`
	Action     string            `json:"action"`
	Specifiers map[string]string `json:"specifiers"`
	Attrs      access.Attrs      `json:"attrs"`
	Context    json.RawMessage   `json:"context"`
}

type checkResult struct {
	ResourceID string `json:"resource_id"`
	Action     string `json:"action"`
	Allowed    bool   `json:"allowed"`
	Error      string `json:"error,omitempty"`

	err error
}

func allow(c *call) (response, error) {
	question, err := c.question("action", "resource")
	if err != nil {
		return response{}, err
	}
	question.Subject, question.Literal, question.Claims = c.caller, true, c.claims
	return response{http.StatusOK, struct{}{}}, c.demand(question)
}

func (c *call) checkAll(checks []check) ([]checkResult, error) {
	if len(checks) > maxChecks {
		return nil, fail(http.StatusBadRequest, "the request has %d checks, and the limit is %d", len(checks), maxChecks)
	}
	freshness, err := c.freshness()
	if err != nil {
		return nil, err
	}
	results := make([]checkResult, len(checks))
	var group errgroup.Group
	group.SetLimit(concurrentChecks)
	for i, check := range checks {
		group.Go(func() error {
			question := c.own(check.Action, check.ResourceID)
			question.With, question.Attrs, question.Freshness, question.Vouched = check.Specifiers, check.Attrs, freshness, c.trusted
			if err := question.Attrs.AddContext(string(check.Context)); err != nil {
				results[i] = checkResult{ResourceID: check.ResourceID, Action: check.Action, err: fmt.Errorf("%w: %w", access.ErrInvalid, err)}
				return nil // The error is this check's own.
			}
			decision, err := c.Decider.Can(c.ctx, question)
			results[i] = checkResult{ResourceID: check.ResourceID, Action: check.Action, Allowed: decision.Allowed, err: err}
			return nil
		})
	}
	return results, group.Wait()
}

// isMalformed tells a check that cannot be asked from one whose resource lacks the action.
func (r checkResult) isMalformed() bool {
	return errors.Is(r.err, access.ErrInvalid) && !errors.Is(r.err, access.ErrInvalidAction)
}

// allowAll ranks its answers as permissions-api does: malformed, failed, denied, then invalid action.
func allowAll(c *call) (response, error) {
	body, err := decode[struct{ Actions []check }](c)
	if err != nil {
		return response{}, err
	}
	if body.Actions == nil {
		return response{}, fail(http.StatusBadRequest, "invalid check request: it has no list of actions")
	}
	results, err := c.checkAll(body.Actions)
	var malformed, failed, denied, invalid error
	for i, result := range results {
		switch {
		case result.isMalformed() || result.Action == "":
			malformed = fail(http.StatusBadRequest, "invalid check request: check %d: %v", i, result.err)
		case errors.Is(result.err, access.ErrInvalidAction):
			invalid = invalidAction(result.Action, result.ResourceID)
		case result.err != nil:
			failed = result.err
		case !result.Allowed:
			denied = fail(http.StatusForbidden, "subject '%s' does not have permission to the requested resource actions", c.caller)
		}
	}
	return response{status: http.StatusOK}, cmp.Or(err, malformed, failed, denied, invalid)
}

func allowEach(c *call) (response, error) {
	checks, err := decode[[]check](c)
	if err != nil {
		return response{}, err
	}
	results, err := c.checkAll(checks)
	var malformed []checkResult
	for i := range results {
		switch result := &results[i]; {
		case result.isMalformed():
			result.Error = result.err.Error()
			malformed = append(malformed, *result)
		case errors.Is(result.err, access.ErrInvalidAction):
			result.Error = invalidAction(result.Action, result.ResourceID).Error()
		case result.err != nil:
			result.Error = "an error occurred checking permissions"
			c.Logger.Error("check failed", zap.Error(result.err))
		}
	}
	if malformed != nil {
		return response{http.StatusBadRequest, malformed}, nil
	}
	return response{http.StatusOK, results}, err
}
