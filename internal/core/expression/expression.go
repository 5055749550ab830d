// Package expression compiles and evaluates the CEL in mappings. It has no clock, and its
// limits count steps and not time, so a message gives the same result on every machine.
package expression

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/google/cel-go/cel"

	"github.com/relsync/relsync/internal/core/text"
)

// The limits for one evaluation, and for all those of a message. Cost is roughly a number of steps.
const (
	maxCost        = 250_000
	maxMessageCost = 2_000_000
)

// Errors of Evaluate, to match with errors.Is.
var (
	ErrMissing = errors.New("missing field")
	ErrCost    = errors.New("it passes the cost limit")
	// ErrUnchanged means that the expression reads a column whose value the change does not carry.
	ErrUnchanged = errors.New("it reads an unchanged TOAST column, whose value the change does not carry")
)

// Expression is compiled CEL. It is safe for concurrent use.
type Expression struct {
	Source string
	// Place names it within its mapping, such as add[0].id.
	Place string

	program     cel.Program
	identifiers []string
}

// Reads reports whether the expression, which may be nil, uses a variable.
func (e *Expression) Reads(variable string) bool {
	return e != nil && slices.Contains(e.identifiers, variable)
}

// Evaluate returns the expression's value for one message, and charges its cost to that message.
func (e *Expression) Evaluate(v *Variables) (Value, error) {
	// Even an expression whose steps are not counted costs one, so a long each reaches the limit.
	v.cost++
	if v.cost > maxMessageCost {
		return Value{}, fmt.Errorf("%w of 2,000,000 for a message", ErrCost)
	}
	result, details, err := e.program.Eval(v)
	if cost := details.ActualCost(); cost != nil {
		v.cost += *cost
	}
	if err != nil {
		return Value{}, explainFailure(err, v)
	}
	return newValue(result), nil
}

// explainFailure turns CEL's error into one of this package. CEL's are told apart by their text.
func explainFailure(err error, v *Variables) error {
	if errors.Is(err, ErrUnchanged) {
		return ErrUnchanged
	}
	if key, missing := strings.CutPrefix(err.Error(), "no such key: "); missing {
		return fmt.Errorf("%w %s%s", ErrMissing, text.Quote(key), text.Hint(key, v.keysNearLastMiss()))
	}
	if strings.Contains(err.Error(), "cost limit exceeded") {
		return fmt.Errorf("%w of 250,000 for an expression", ErrCost)
	}
	return err
}
