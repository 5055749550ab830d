package worker

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"

	"go.uber.org/zap"

	"github.com/relsync/relsync/internal/core/outcome"
	"github.com/relsync/relsync/internal/core/planner"
	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/core/wire"
	"github.com/relsync/relsync/internal/stores/deadletter"
	"github.com/relsync/relsync/internal/stores/eventlog"
	"github.com/relsync/relsync/internal/stores/policylog"
)

const maxErrorsInReply = 100

// relationshipRequest is what services written for permissions-api send.
type relationshipRequest struct {
	Action    string
	ObjectID  string
	Relations []struct{ Relation, SubjectID string }

	ConditionName  string
	ConditionValue map[string]json.RawMessage
	traceFields
}

type traceFields struct {
	TraceContext map[string]string `json:"traceContext"`
	TraceID      string            `json:"traceID"`
	SpanID       string            `json:"spanID"`
}

func (r *responder) answerRelationships(ctx context.Context, data []byte) []byte {
	var request relationshipRequest
	var command eventlog.Command
	var problems []string
	if err := json.Unmarshal(data, &request); err != nil {
		problems = []string{"the request is malformed: " + err.Error()}
	} else if command, problems = validate(r.policy.Load(), request); problems != nil {
		// The policy that allows it may have been applied this very moment.
		if newest, _ := r.readPolicy(ctx, r.opened.Load()); newest != nil {
			command, problems = validate(newest, request)
		}
	}
	result := "invalid"
	if problems == nil {
		result, problems = r.submit(ctx, command)
	}
	r.metrics.requests.WithLabelValues(result).Inc()
	if problems != nil {
		r.logger.Warn("request not applied", zap.String("resource", text.Quote(request.ObjectID)), zap.String("error", text.Printable(problems[0])))
	}
	if request.TraceContext == nil {
		request.TraceContext = map[string]string{}
	}
	reply, _ := json.Marshal(struct {
		Errors []string `json:"errors"`
		traceFields
	}{problems, request.traceFields})
	return reply
}

func (r *responder) submit(ctx context.Context, command eventlog.Command) (result string, problems []string) {
	receipt, err := r.waiter.SubmitTuples(ctx, r.d.Log.CommandMessage(planner.Requested, command))
	switch {
	case err != nil:
		return "unconfirmed", []string{err.Error()}
	case receipt.Letter.State == deadletter.Dead:
		return "rejected", []string{fmt.Sprintf("dead letter %d: %s", receipt.Sequence, receipt.Letter.Error)}
	}
	return "applied", nil
}

// validate checks each relation by itself, so that the reply can list every error.
func validate(policy *policylog.Version, request relationshipRequest) (command eventlog.Command, problems []string) {
	if policy == nil {
		return command, []string{"relsync has no policy yet, so nothing was written"}
	}
	command = eventlog.Command{
		Verb: map[string]wire.Verb{"write": wire.Add, "delete": wire.Remove}[request.Action], Resource: request.ObjectID,
		Relations: map[string][]string{}, TraceParent: request.TraceContext["traceparent"],
	}
	if command.Verb == "" {
		problems = append(problems, fmt.Sprintf("action must be write or delete, not %s", text.Quote(request.Action)))
	}
	if request.ConditionName != "" || len(request.ConditionValue) > 0 {
		problems = append(problems, "conditions are not supported: without its conditionName the relationship would grant too much, so nothing was written")
	}
	if len(request.Relations) == 0 {
		problems = append(problems, "the request has no relations")
	}
	rejection := func(relations map[string][]string) string {
		part := eventlog.Command{Verb: cmp.Or(command.Verb, wire.Add), Resource: command.Resource, Relations: relations}
		if problem := planner.Plan(policy.Policy, part.Event(planner.Requested)).Problem; problem != nil && problem.Status == outcome.Rejected {
			return problem.Detail
		}
		return ""
	}
	if problem := rejection(map[string][]string{}); problem != "" {
		return command, append(problems, problem)
	}
	for _, relation := range request.Relations {
		command.Relations[relation.Relation] = append(command.Relations[relation.Relation], relation.SubjectID)
		if problem := rejection(map[string][]string{relation.Relation: {relation.SubjectID}}); problem != "" && len(problems) < maxErrorsInReply {
			problems = append(problems, problem)
		}
	}
	return command, problems
}
