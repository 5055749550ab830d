// Package transform is the second stage of the pipeline. It takes a loaded state to the one that is
// wanted, in the scratch store alone.
//
// Each transformation is a pass of the same Loop over the log. They differ in the state that they
// start from, the policy that they read events by, and what they know of earlier decisions:
//
//   - CatchUp reproduces what the workers decided, or will decide.
//   - StateAt does the same from an older state, and stops early.
//   - Remap judges old events by another policy.
//   - FoldFormat1 folds what an earlier release decided.
//
// A few entries change the whole state at once, such as a prune. See wholeentries.go.
package transform

import (
	"context"
	"math"

	"github.com/relsync/relsync/internal/operations/progress"
	"github.com/relsync/relsync/internal/operations/wholestate/archive"
	"github.com/relsync/relsync/internal/operations/wholestate/load"
	"github.com/relsync/relsync/internal/operations/wholestate/state"
	"github.com/relsync/relsync/internal/stores/deadletter"
	"github.com/relsync/relsync/internal/stores/fold"
	"github.com/relsync/relsync/internal/stores/policylog"
)

// End folds as far as the log goes.
const End = math.MaxUint64

// Transformer transforms the states of one operation. It is for one goroutine.
type Transformer struct {
	Archive  *archive.Archive
	Letters  *deadletter.Store
	Stepper  fold.Stepper
	Progress progress.Func

	// refusals has the error of each attempt that SpiceDB refused. It is nil until it is needed.
	refusals map[uint64]string
	// lastRemap is kept so that the next remap by the same policy folds only what has come since.
	lastRemap *Remapped
}

// CatchUp folds a loaded state on, up to a sequence or the end of the log.
func (t *Transformer) CatchUp(ctx context.Context, loaded load.Result, to uint64) error {
	return t.run(ctx, loaded.State, to, t.asWorkersDecided(ctx, loaded, loaded.State.Policy))
}

// CatchUpAndCount folds to the end of the log, and counts the entries that could change a tuple.
func (t *Transformer) CatchUpAndCount(ctx context.Context, loaded load.Result) (int, error) {
	count := 0
	p := t.asWorkersDecided(ctx, loaded, loaded.State.Policy)
	p.inspect = func(entry fold.Entry) error {
		if entry.Kind == "" || entry.ChangesWholeState() {
			count++
		}
		return nil
	}
	err := t.run(ctx, loaded.State, End, p)
	return count, err
}

// Earlier is the result of StateAt.
type Earlier struct {
	// State is nil if neither a snapshot nor the log reaches back far enough.
	State *state.State
	// Reach is then the first sequence whose state can be had.
	Reach uint64
}

// StateAt returns what the workers had decided at a sequence that is not after the loaded state's.
func (t *Transformer) StateAt(ctx context.Context, loaded load.Result, sequence uint64) (Earlier, error) {
	if sequence == loaded.State.At.Sequence {
		return Earlier{State: loaded.State, Reach: sequence}, nil
	}
	earlier, err := t.startBefore(ctx, loaded.State, sequence)
	if err != nil || earlier.State == nil {
		return earlier, err
	}
	if err := t.run(ctx, earlier.State, sequence, t.asWorkersDecided(ctx, loaded, earlier.State.Policy)); err != nil {
		return Earlier{}, err
	}
	return earlier, nil
}

// startBefore finds the newest state that is not after a sequence.
func (t *Transformer) startBefore(ctx context.Context, current *state.State, sequence uint64) (Earlier, error) {
	snapshots, err := t.Archive.Snapshots.Usable(ctx)
	if err != nil {
		return Earlier{}, err
	}
	reach := current.At.Sequence
	for _, info := range snapshots {
		if info.Sequence > sequence {
			reach = min(reach, info.Sequence)
			continue
		}
		s, err := t.Archive.ReadSnapshot(ctx, info)
		if err != nil || s != nil {
			return Earlier{State: s, Reach: reach}, err
		}
	}
	if !t.Archive.LogGives(current) {
		return Earlier{Reach: reach}, nil
	}
	first, err := t.Archive.FirstPolicy(ctx)
	if err != nil {
		return Earlier{}, err
	}
	s, err := t.Archive.LogStart(first)
	return Earlier{State: s, Reach: reach}, err
}

// FoldFormat1 folds the start of the log, which a release with format 1 decided, under today's
// rules. What that release left dead stays dead.
func (t *Transformer) FoldFormat1(
	ctx context.Context, policy *policylog.Version, to uint64, letterOf LetterOf,
) (*state.State, error) {
	s, err := t.Archive.LogStart(policy)
	if err != nil {
		return nil, err
	}
	err = t.run(ctx, s, to, pass{
		preparer: t.fixedPolicy(policy),
		override: byEarlierLetters(letterOf, keepDead),
		loss:     load.AcceptLoss,
	})
	if err != nil {
		return nil, err
	}
	return s, nil
}

func (t *Transformer) fixedPolicy(policy *policylog.Version) fold.Preparer {
	return fold.Preparer{Policies: t.Archive.Policies, Policy: policy, FixedPolicy: true}
}
