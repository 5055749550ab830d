package mapping

import (
	"errors"
	"fmt"

	"github.com/relsync/relsync/internal/core/expression"
	"github.com/relsync/relsync/internal/core/text"
)

// evaluate runs an expression of the current mapping, and notes an error in the reading. Unless the
// status is OK, the value is absent.
func (r *reader) evaluate(e *expression.Expression) (expression.Value, Status) {
	value, err := e.Evaluate(&r.variables)
	if r.tracing {
		r.trace(e, value, err)
	}
	if err == nil {
		return value, OK
	}
	// Only a row has an earlier result to fall back on, and it takes the key to find that.
	hasEarlierResult := r.mapping.isOfRows() && e != r.mapping.Key
	if hasEarlierResult && errors.Is(err, expression.ErrUnchanged) {
		return value, Unchanged
	}
	r.fail(e, err)
	return value, Failed
}

func (r *reader) trace(e *expression.Expression, value expression.Value, err error) {
	step := Step{Mapping: r.mapping.Name, Place: e.Place, Expression: e.Source}
	if err != nil {
		step.Error = err.Error()
	} else {
		step.Value = value.String()
	}
	r.reading.Trace = append(r.reading.Trace, step)
}

// fail keeps only the first error.
func (r *reader) fail(e *expression.Expression, err error) {
	if r.reading.Err == nil {
		r.reading.Err = fmt.Errorf("mapping %s, %s (%s): %w",
			text.Quote(r.mapping.Name), e.Place, text.Cut(e.Source, 200), err)
	}
}

// checkShape takes the error, if any, from converting a value to what its key needs.
func (r *reader) checkShape(e *expression.Expression, err error) Status {
	if err == nil {
		return OK
	}
	r.fail(e, fmt.Errorf("%w: %w", ErrShape, err))
	return Failed
}

// answer is the result of a when or a creates.
type answer int

const (
	answerYes answer = iota
	answerNo
	// answerAbsent is an empty optional: the message does not say.
	answerAbsent
	answerFailed
	answerUnchanged
)

// ask evaluates a when or a creates. A nil expression holds.
func (r *reader) ask(e *expression.Expression) answer {
	if e == nil {
		return answerYes
	}
	value, status := r.evaluate(e)
	switch {
	case status == Failed:
		return answerFailed
	case status == Unchanged:
		return answerUnchanged
	case value.Absent():
		return answerAbsent
	case value.AbsentOrNull() && r.mapping.isOfRows():
		// A null column does not satisfy a condition, as in SQL.
		return answerNo
	}
	holds, err := value.Bool()
	if r.checkShape(e, err) != OK {
		return answerFailed
	}
	if holds {
		return answerYes
	}
	return answerNo
}

// text evaluates an expression that must give a string or an integer.
func (r *reader) text(e *expression.Expression) (string, Status) {
	value, status := r.evaluate(e)
	if status != OK {
		return "", status
	}
	s, err := value.Text()
	return s, r.checkShape(e, err)
}

// optionalText is like text, but gives "" for a nil expression and for an absent or null value.
func (r *reader) optionalText(e *expression.Expression) string {
	if e == nil {
		return ""
	}
	value, _ := r.evaluate(e)
	if value.AbsentOrNull() {
		return ""
	}
	s, err := value.Text()
	r.checkShape(e, err)
	return s
}
