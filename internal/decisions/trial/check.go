package trial

import (
	"context"
	"errors"

	"github.com/relsync/relsync/internal/core/graph"
	"github.com/relsync/relsync/internal/core/policytest"
	"github.com/relsync/relsync/internal/decisions/access"
	"github.com/relsync/relsync/internal/stores/spicedb"
)

// answer is the result of a check, as a Failure shows it.
type answer string

const (
	allowed answer = "allowed"
	denied  answer = "denied"
)

// expectation is a check, and the answer that its test expects.
type expectation struct {
	policytest.Check
	answer answer
}

func expectationsOf(test policytest.Test) []expectation {
	var expectations []expectation
	for _, check := range test.Allowed {
		expectations = append(expectations, expectation{Check: check, answer: allowed})
	}
	for _, check := range test.Denied {
		expectations = append(expectations, expectation{Check: check, answer: denied})
	}
	return expectations
}

// check asks one question, with the state in place of a ledger. It returns at most one failure.
func (r *Runner) check(ctx context.Context, state *graph.Graph, expected expectation) ([]Failure, error) {
	decider := &access.Decider{
		Policy:  r.Policy,
		Rules:   r.Rules,
		SpiceDB: r.SpiceDB,
		Ledger:  func(context.Context) (access.Ledger, error) { return state, nil },
	}
	question := access.Question{Subject: expected.Subject, Action: expected.Action, Resource: expected.Resource, Trusted: true}
	if err := question.Attrs.AddContext(expected.Context); err != nil {
		return nil, err
	}
	question = decider.WithContext(question, question.Attrs.Context)

	failure := Failure{What: expected.Text, Expected: string(expected.answer)}
	decision, err := decider.Can(ctx, question)
	// These errors are the fault of the test or the policy, so the other checks can go on.
	if errors.Is(err, access.ErrInvalid) || errors.Is(err, spicedb.ErrCycle) {
		failure.Found = "an error"
		failure.Why = []string{err.Error()}
		return []Failure{failure}, nil
	}
	if err != nil {
		return nil, err
	}
	found := denied
	if decision.Allowed {
		found = allowed
	}
	if found == expected.answer {
		return nil, nil
	}
	failure.Found = string(found)
	failure.Why = explain(ctx, decider, question)
	return []Failure{failure}, nil
}

// explain returns the attribute rule and the path that decide a question, as far as they can be found.
func explain(ctx context.Context, decider *access.Decider, question access.Question) []string {
	decision, _ := decider.Explain(ctx, question)
	var why []string
	if decision.Rule.Effect != "" {
		why = append(why, decision.Rule.String())
	}
	if decision.Path != nil {
		why = append(why, decision.Path.Draw()...)
	}
	return why
}
