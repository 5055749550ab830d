package replay

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/stores/deadletter"
	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/stores/fold"
	"github.com/relsync/relsync/internal/stores/policylog"
	"github.com/relsync/relsync/internal/stores/scratch"
)

// Audit is how the state at one sequence differs from the state now.
type Audit struct {
	Sequence uint64 `json:"sequence"`
	// Add and Remove count what going back would take.
	Add      int      `json:"add"`
	Remove   int      `json:"remove"`
	OnlyThen []string `json:"only_then"`
	OnlyNow  []string `json:"only_now"`
}

// Until compares what the worker had decided at a sequence with the end of the log.
func Until(ctx context.Context, d *deployment.Deployment, sequence uint64, options Options) (audit Audit, err error) {
	err = closing(with(ctx, d, options, func(r *Replay) error {
		if err := r.CatchUp(ctx, End); err != nil {
			return err
		}
		audit = Audit{Sequence: min(sequence, r.At.Sequence), OnlyThen: []string{}, OnlyNow: []string{}}
		then, reach, err := r.stateAt(ctx, audit.Sequence)
		if then == nil && err == nil && audit.Sequence < r.At.UpgradedAt && r.Log.Complete {
			then, err = r.guessStateAt(ctx, audit.Sequence)
		}
		if then == nil || err != nil {
			return cmp.Or(err, fmt.Errorf("the log has been trimmed or has lost messages, so it reaches back only to sequence %d", reach))
		}
		sets := []*Tuples{r.newTuples(), r.newTuples()}
		standing := func(set *Tuples, at time.Time) func(tuple.Tuple) error {
			return func(t tuple.Tuple) error {
				if t.Condition.Expired(at) {
					return nil
				}
				return set.add(t)
			}
		}
		if err := cmp.Or(then.eachTuple(standing(sets[0], time.Unix(0, then.At.Time))), r.eachTuple(standing(sets[1], time.Now()))); err != nil {
			return err
		}
		return scratch.Join([]*scratch.Space{sets[0].space, sets[1].space}, scratch.Range{}, func(text string, in [][]byte) error {
			if in[1] == nil {
				audit.OnlyThen = append(audit.OnlyThen, text)
			} else if in[0] == nil {
				audit.OnlyNow = append(audit.OnlyNow, text)
			}
			return nil
		})
	}))
	audit.Add, audit.Remove = len(audit.OnlyThen), len(audit.OnlyNow)
	return audit, err
}

// stateAt folds up to an earlier sequence. If nothing reaches back that far, it returns how far something does.
func (r *Replay) stateAt(ctx context.Context, sequence uint64) (s *State, reach uint64, err error) {
	if reach = r.At.Sequence; sequence == reach {
		return r.State, reach, nil
	}
	snapshots, err := r.d.Snapshots.Usable(ctx)
	for _, info := range snapshots {
		if info.Sequence > sequence {
			reach = min(reach, info.Sequence)
		} else if s == nil && err == nil {
			s, err = r.fromSnapshot(ctx, info)
		}
	}
	if s == nil && err == nil && r.Log.Complete && r.At.UpgradedAt == 0 {
		var first *policylog.Version
		if first, err = r.firstPolicy(ctx); err == nil {
			s, err = r.origin(first)
		}
	}
	if s == nil || err != nil {
		return nil, reach, err
	}
	return s, reach, r.foldAsDecided(ctx, s, sequence, nil)
}

// guessStateAt is for the part of the log that format 1 decided, whose rules are gone.
func (r *Replay) guessStateAt(ctx context.Context, sequence uint64) (*State, error) {
	first, err := r.firstPolicy(ctx)
	if err != nil {
		return nil, err
	}
	return r.foldOldPart(ctx, first, sequence, func(sequence uint64) (deadletter.Letter, error) { return fold.Letter(r.Edit(), sequence) })
}
