// Package trial runs a policy's tests on a SpiceDB that holds nothing else.
package trial

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/relsync/relsync/internal/core/engine"
	"github.com/relsync/relsync/internal/core/eventfile"
	"github.com/relsync/relsync/internal/core/graph"
	"github.com/relsync/relsync/internal/core/outcome"
	"github.com/relsync/relsync/internal/core/planner"
	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/policytest"
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/decisions/abac"
	"github.com/relsync/relsync/internal/decisions/access"
	"github.com/relsync/relsync/internal/stores/eventlog"
	"github.com/relsync/relsync/internal/stores/spicedb"
)

// Result is how one test went.
type Result struct {
	Name     string    `json:"name"`
	Place    string    `json:"place"`
	Passed   bool      `json:"passed"`
	Failures []Failure `json:"failures"`
}

// Failure is one thing that was not as the test says.
type Failure struct {
	What     string `json:"what"`
	Expected string `json:"expected"`
	Found    string `json:"found"`
	// Why is the path of a check, or the error of a dead letter.
	Why []string `json:"why,omitempty"`
}

// Runner runs tests one after another.
type Runner struct {
	Policy  *policy.Policy
	Rules   *abac.Rules
	SpiceDB *spicedb.Client
	// Log only names the subjects that events arrive on.
	Log *eventlog.Log

	writer *spicedb.Writer
	// written is what the last test left in SpiceDB.
	written []tuple.Update
}

// Run runs one test. An error means that it could not be run.
func (r *Runner) Run(ctx context.Context, test policytest.Test) (Result, error) {
	result, state := Result{Name: test.Name, Place: test.Place, Failures: []Failure{}}, graph.New()
	events, err := eventsOf(test)
	if err != nil {
		result.Failures = append(result.Failures, Failure{"events", "a file of events", err.Error(), nil})
		return result, nil //nolint:nilerr // The test has failed, and the others can run.
	}
	var reasons, why []string
	for i, event := range events {
		raw := &planner.Message{Subject: cmp.Or(test.Subject, r.Log.UsualSubject(event)), Data: event}
		effect, err := state.Run(planner.Plan(r.Policy, planner.Event{Position: uint64(i + 1), Logged: time.Now(), Message: raw}))
		if err != nil {
			return result, err
		} else if o := effect.Outcome; o.Status == outcome.Rejected {
			reasons, why = append(reasons, string(o.Reason)), append(why, fmt.Sprintf("event %d (%s): %s", i+1, o.Reason, o.Detail))
		}
	}
	if !slices.Equal(slices.Sorted(slices.Values(reasons)), slices.Sorted(slices.Values(test.DeadLetters))) {
		result.Failures = append(result.Failures, Failure{"dead letters", listed(test.DeadLetters), listed(reasons), why})
	}
	result.Failures = append(result.Failures, r.compareTuples(test.Tuples, state.All())...)
	if err := r.load(ctx, state.All()); err != nil {
		return result, err
	}
	for i, check := range slices.Concat(test.Allowed, test.Denied) {
		failures, err := r.check(ctx, state, check, i < len(test.Allowed))
		if result.Failures = append(result.Failures, failures...); err != nil {
			return result, err
		}
	}
	result.Passed = len(result.Failures) == 0
	return result, nil
}

func listed(items []string) string { return cmp.Or(strings.Join(items, ", "), "none") }

func eventsOf(test policytest.Test) (events [][]byte, err error) {
	written := test.Events
	if test.File != "" {
		var file []eventfile.Event
		_, file, err = eventfile.Read(test.File, strings.NewReader(""))
		for _, event := range file {
			written = append(written, event.Payload)
		}
	}
	for i, event := range written {
		events = append(events, completed(event, i, test.Subject != ""))
	}
	return events, err
}

// completed fills in what a test may leave out of a CloudEvent. Where it names a subject, a body that has a type may be plain.
func completed(event json.RawMessage, number int, mayBePlain bool) []byte {
	var members map[string]json.RawMessage
	if json.Unmarshal(event, &members) != nil || members["type"] == nil || mayBePlain && members["data"] == nil && members["specversion"] == nil {
		return event
	}
	for name, value := range map[string]string{"specversion": "1.0", "id": fmt.Sprint("test-", number+1), "source": "test"} {
		if members[name] == nil {
			members[name], _ = json.Marshal(value)
		}
	}
	data, _ := json.Marshal(members)
	return data
}

// compareTuples takes a tuple with its IDs plain or as SpiceDB has them, and with or without its namespace and its condition.
func (r *Runner) compareTuples(expected []string, tuples []tuple.Tuple) (failures []Failure) {
	if expected == nil {
		return nil
	}
	namespace, unmet := r.SpiceDB.Namespace(), slices.Clone(expected)
	slices.SortFunc(tuples, tuple.Tuple.Compare)
	for _, t := range tuples {
		var spellings []string
		for _, t := range []tuple.Tuple{t, t.Key()} {
			plain := t
			plain.Resource.ID, plain.Subject.ID = r.Policy.ShowID(t.Resource.ID), r.Policy.ShowID(t.Subject.ID)
			spellings = append(spellings, plain.Text(""), t.Text(""), t.Text(namespace))
		}
		before := len(unmet)
		if unmet = slices.DeleteFunc(unmet, func(text string) bool { return slices.Contains(spellings, text) }); len(unmet) == before {
			failures = append(failures, Failure{spellings[0], "no such tuple", "the tuple", nil})
		}
	}
	for _, text := range unmet {
		failures = append(failures, Failure{text, "the tuple", "no such tuple", nil})
	}
	return failures
}

// load makes SpiceDB hold exactly these tuples.
func (r *Runner) load(ctx context.Context, tuples []tuple.Tuple) error {
	if r.writer == nil {
		if err := r.SpiceDB.WriteSchema(ctx, r.Policy.Schema(r.SpiceDB.Namespace())); err != nil {
			return err
		}
		r.writer = r.SpiceDB.NewWriter(spicedb.Cursor{})
	}
	var batch engine.Batch
	batch.Add(engine.Effect{Updates: r.written})
	r.written = nil
	for _, t := range tuples {
		batch.Add(engine.Effect{Updates: []tuple.Update{{Tuple: t}}})
		r.written = append(r.written, tuple.Update{Tuple: t.Key(), Delete: true})
	}
	cursor := spicedb.Cursor{Log: "test", Batch: "test", Phase: spicedb.Settled}
	_, err := r.writer.WritePieces(ctx, batch.Updates(), cursor, cursor)
	return err
}

func (r *Runner) check(ctx context.Context, state *graph.Graph, check policytest.Check, expected bool) ([]Failure, error) {
	answers := map[bool]string{true: "allowed", false: "denied"}
	decider := &access.Decider{Policy: r.Policy, Rules: r.Rules, SpiceDB: r.SpiceDB, Ledger: func(context.Context) (access.Ledger, error) { return state, nil }}
	question := access.Question{Subject: check.Subject, Action: check.Action, Resource: check.Resource, Trusted: true}
	if err := question.Attrs.AddContext(check.Context); err != nil {
		return nil, err
	}
	question = decider.WithContext(question, question.Attrs.Context)
	decision, err := decider.Can(ctx, question)
	if errors.Is(err, access.ErrInvalid) || errors.Is(err, spicedb.ErrCycle) {
		return []Failure{{check.Text, answers[expected], "an error", []string{err.Error()}}}, nil
	} else if err != nil || decision.Allowed == expected {
		return nil, err
	}
	failure := Failure{check.Text, answers[expected], answers[decision.Allowed], nil}
	if decision, _ = decider.Explain(ctx, question); decision.Rule.Effect != "" {
		failure.Why = []string{decision.Rule.String()}
	}
	if decision.Path != nil {
		failure.Why = append(failure.Why, decision.Path.Draw()...)
	}
	return []Failure{failure}, nil
}
