package access

import (
	"context"
	"errors"
	"time"

	"github.com/relsync/relsync/internal/decisions/abac"
)

// Extent is how much of an action someone would pass on.
type Extent struct {
	Specifiers map[string]string
	// Until is zero for ever.
	Until time.Time
}

// Holds reports whether the graph gives the subject an action to an extent, or at all for nil, and no rule denies it.
// An allow by a rule does not count, because it may end at any moment.
func (d *Decider) Holds(ctx context.Context, question Question, extent *Extent) (bool, error) {
	if extent != nil {
		question.With = extent.Specifiers
	}
	q, err := d.resolve(question, parts{subject: true, resource: true})
	if errors.Is(err, ErrUnknown) || err == nil && !q.isAction {
		return false, nil
	} else if err != nil {
		return false, err
	}
	if d.Rules.Lists(q.Action) {
		if verdict, err := d.verdict(ctx, q); err != nil || verdict.Effect == abac.Deny {
			return false, err
		}
	}
	q.extent = extent
	found, err := d.search(ctx, q)
	return extent == nil && len(found.proofs) > 0 || found.covering(q) != nil, err
}

// Outlasts reports whether one expiry is later than another. Zero is never.
func Outlasts(a, b time.Time) bool { return !b.IsZero() && (a.IsZero() || a.After(b)) }
