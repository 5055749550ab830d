// Package trial runs a policy's tests on a SpiceDB that holds nothing else.
package trial

import (
	"context"

	"github.com/relsync/relsync/internal/core/engine"
	"github.com/relsync/relsync/internal/core/graph"
	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/policytest"
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/decisions/abac"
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
	// cleanup deletes what the last test left in SpiceDB.
	cleanup []tuple.Update
}

// Run runs one test. An error means that it could not be run.
func (r *Runner) Run(ctx context.Context, test policytest.Test) (Result, error) {
	result := Result{Name: test.Name, Place: test.Place, Failures: []Failure{}}
	events, err := eventsOf(test)
	if err != nil {
		result.add(Failure{What: "events", Expected: "a file of events", Found: err.Error()})
		return result, nil //nolint:nilerr // The test has failed, and the others can run.
	}
	state := graph.New()
	rejections, err := r.fold(state, test.Subject, events)
	if err != nil {
		return result, err
	}
	result.add(compareDeadLetters(test.DeadLetters, rejections)...)
	result.add(r.compareTuples(test.Tuples, state.All())...)
	if err := r.load(ctx, state.All()); err != nil {
		return result, err
	}
	for _, expected := range expectationsOf(test) {
		failures, err := r.check(ctx, state, expected)
		if err != nil {
			return result, err
		}
		result.add(failures...)
	}
	result.Passed = len(result.Failures) == 0
	return result, nil
}

func (r *Result) add(failures ...Failure) { r.Failures = append(r.Failures, failures...) }

// load makes SpiceDB hold exactly these tuples.
func (r *Runner) load(ctx context.Context, tuples []tuple.Tuple) error {
	if r.writer == nil {
		schema := r.Policy.Schema(r.SpiceDB.Namespace())
		if err := r.SpiceDB.WriteSchema(ctx, schema); err != nil {
			return err
		}
		r.writer = r.SpiceDB.NewWriter(spicedb.Cursor{})
	}
	// A write may name a tuple only once, and the batch keeps the last update of each.
	var batch engine.Batch
	batch.Add(engine.Effect{Updates: r.cleanup})
	r.cleanup = nil
	for _, t := range tuples {
		batch.Add(engine.Effect{Updates: []tuple.Update{{Tuple: t}}})
		r.cleanup = append(r.cleanup, tuple.Update{Tuple: t.Key(), Delete: true})
	}
	cursor := spicedb.Cursor{Log: "test", Batch: "test", Phase: spicedb.Committed}
	_, err := r.writer.WritePieces(ctx, batch.Updates(), cursor, cursor)
	return err
}
