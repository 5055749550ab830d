package worker

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"

	"github.com/prometheus/client_golang/prometheus"
	"go.uber.org/zap"

	"github.com/relsync/relsync/internal/core/outcome"
	"github.com/relsync/relsync/internal/core/planner"
	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/core/wire"
	"github.com/relsync/relsync/internal/stores/deadletter"
	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/stores/eventlog"
	"github.com/relsync/relsync/internal/stores/policylog"
)

const maxErrorsInReply = 100

// relationshipRequest is what services written for permissions-api send. The reply to a malformed
// one quotes encoding/json, and so shows the names of these types and fields.
type relationshipRequest struct {
	Action    string
	ObjectID  string
	Relations []struct{ Relation, SubjectID string }

	ConditionName  string
	ConditionValue map[string]json.RawMessage
	traceFields
}

type relationshipReply struct {
	Errors []string `json:"errors"`
	traceFields
}

// traceFields are copied from a request to its reply.
type traceFields struct {
	TraceContext map[string]string `json:"traceContext"`
	TraceID      string            `json:"traceID"`
	SpanID       string            `json:"spanID"`
}

// requestResult is what became of a request, as its metric's label.
type requestResult string

const (
	requestApplied requestResult = "applied"
	// An invalid request never reached the log.
	requestInvalid requestResult = "invalid"
	// A rejected request became a dead letter.
	requestRejected requestResult = "rejected"
	// An unconfirmed request may be in the log, and so may yet be applied.
	requestUnconfirmed requestResult = "unconfirmed"
)

// relationshipHandler appends a request to write or delete relationships to the log, and answers
// once SpiceDB has the change.
type relationshipHandler struct {
	log        *eventlog.Log
	waiter     *deployment.Waiter
	lastOpened func() *sharedStores
	policy     *policyTracker
	requests   *prometheus.CounterVec
	logger     *zap.Logger
}

func (h *relationshipHandler) answer(ctx context.Context, data []byte) []byte {
	var request relationshipRequest
	var result requestResult
	var problems []string
	if err := json.Unmarshal(data, &request); err != nil {
		result = requestInvalid
		problems = []string{"the request is malformed: " + err.Error()}
	} else {
		result, problems = h.apply(ctx, request)
	}
	h.requests.WithLabelValues(string(result)).Inc()
	if problems != nil {
		h.logger.Warn("request not applied",
			zap.String("resource", text.Quote(request.ObjectID)), zap.String("error", text.Printable(problems[0])))
	}
	reply := relationshipReply{Errors: problems, traceFields: request.traceFields}
	if reply.TraceContext == nil {
		reply.TraceContext = map[string]string{}
	}
	encoded, _ := json.Marshal(reply)
	return encoded
}

// apply submits a request if it is valid. The problems are nil only if it was applied.
func (h *relationshipHandler) apply(ctx context.Context, request relationshipRequest) (result requestResult, problems []string) {
	command, problems := validate(h.policy.current(), request)
	if problems != nil {
		// The policy that allows the request may have been applied this very moment.
		newest, _ := h.policy.refresh(ctx, h.lastOpened().policies)
		if newest != nil {
			command, problems = validate(newest, request)
		}
	}
	if problems != nil {
		return requestInvalid, problems
	}
	message := h.log.CommandMessage(planner.Requested, command)
	receipt, err := h.waiter.SubmitTuples(ctx, message)
	if err != nil {
		return requestUnconfirmed, []string{err.Error()}
	}
	if receipt.Letter.State == deadletter.Dead {
		return requestRejected, []string{fmt.Sprintf("dead letter %d: %s", receipt.Sequence, receipt.Letter.Error)}
	}
	return requestApplied, nil
}

// validate returns the command for a request, which counts only if there are no problems. It checks
// each relation by itself, so that the reply can list every error.
func validate(policy *policylog.Version, request relationshipRequest) (command eventlog.Command, problems []string) {
	if policy == nil {
		return command, []string{"relsync has no policy yet, so nothing was written"}
	}
	command = eventlog.Command{
		Verb:        request.verb(),
		Resource:    request.ObjectID,
		Relations:   map[string][]string{},
		TraceParent: request.TraceContext["traceparent"],
	}
	problems = request.problemsOfForm()

	// The rest is checked even if the action is unknown.
	probe := eventlog.Command{Verb: cmp.Or(command.Verb, wire.Add), Resource: command.Resource, Relations: map[string][]string{}}
	// A fault of the resource would show again for every relation.
	if problem := rejectionOf(policy, probe); problem != "" {
		return command, append(problems, problem)
	}
	for _, relation := range request.Relations {
		command.Relations[relation.Relation] = append(command.Relations[relation.Relation], relation.SubjectID)
		probe.Relations = map[string][]string{relation.Relation: {relation.SubjectID}}
		problem := rejectionOf(policy, probe)
		if problem != "" && len(problems) < maxErrorsInReply {
			problems = append(problems, problem)
		}
	}
	return command, problems
}

// verb returns "" for an unknown action.
func (r relationshipRequest) verb() wire.Verb {
	switch r.Action {
	case "write":
		return wire.Add
	case "delete":
		return wire.Remove
	}
	return ""
}

// problemsOfForm returns what is wrong with the request under any policy.
func (r relationshipRequest) problemsOfForm() []string {
	var problems []string
	if r.verb() == "" {
		problems = append(problems, fmt.Sprintf("action must be write or delete, not %s", text.Quote(r.Action)))
	}
	if r.ConditionName != "" || len(r.ConditionValue) > 0 {
		problems = append(problems,
			"conditions are not supported: without its conditionName the relationship would grant too much, so nothing was written")
	}
	if len(r.Relations) == 0 {
		problems = append(problems, "the request has no relations")
	}
	return problems
}

// rejectionOf returns why a policy rejects a command, or "" if it does not.
func rejectionOf(policy *policylog.Version, command eventlog.Command) string {
	plan := planner.Plan(policy.Policy, command.Event(planner.Requested))
	if plan.Problem != nil && plan.Problem.Status == outcome.Rejected {
		return plan.Problem.Detail
	}
	return ""
}
