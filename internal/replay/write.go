package replay

import (
	"bytes"
	"context"
	"errors"

	"golang.org/x/sync/errgroup"

	"github.com/relsync/relsync/internal/commit"
	"github.com/relsync/relsync/internal/deadletter"
	"github.com/relsync/relsync/internal/deployment"
	"github.com/relsync/relsync/internal/eventlog"
	"github.com/relsync/relsync/internal/ledger"
	"github.com/relsync/relsync/internal/stream"
	"github.com/relsync/relsync/spicedb"
)

// errNoHistory means that neither the log nor the ledger holds the whole state.
var errNoHistory = errors.New("the ledger is gone and the log has lost messages; restore either, or go on with what is left by running relsync replay")

// Result counts what a replay changes.
type Result struct {
	Add     int `json:"add"`
	Remove  int `json:"remove"`
	Foreign int `json:"foreign"`
	// Resolved counts dead letters that no longer fail, and DeadLetters those that do.
	Resolved    int    `json:"resolved"`
	DeadLetters int    `json:"dead_letters"`
	Sequence    uint64 `json:"sequence"`
}

// Converge brings SpiceDB and the ledger to the result of the log, for an owner
// that found them apart. On a first start it folds nothing, and only notes which
// resources have tuples already: the worker then applies the log as it always does.
func Converge(ctx context.Context, d *deployment.Deployment, owner *commit.Owner) (*Replay, Result, error) {
	r, err := New(ctx, d, deployment.Where{Cursor: owner.Writer.Cursor(), Checkpoint: owner.Checkpoint}, nil)
	if err != nil {
		return nil, Result{}, err
	}
	if r.exclusive = true; r.Recreated {
		return nil, Result{}, eventlog.ErrRecreated
	}
	if r.Log.Started || owner.Checkpoint.Sequence > 0 || owner.Writer.Cursor().Sequence > 0 {
		if !r.Log.Whole && !r.hasLedger() {
			return nil, Result{}, errNoHistory
		}
		if err := r.Fold(ctx, End); err != nil {
			return nil, Result{}, err
		}
	}
	drift, err := r.compareNow(ctx, owner)
	if err != nil {
		return nil, Result{}, err
	}
	return r, r.Result(drift), r.write(ctx, owner, drift)
}

func (r *Replay) compareNow(ctx context.Context, owner *commit.Owner) (*Drift, error) {
	snapshot, err := TakeSnapshot(ctx, r.d.SpiceDB, owner.Writer.Cursor().Step)
	if err != nil {
		return nil, err
	}
	return r.Compare(ctx, snapshot)
}

// Result counts what writing this drift would change.
func (r *Replay) Result(drift *Drift) Result {
	result := Result{Add: len(drift.Missing), Remove: len(drift.Extra), Foreign: len(drift.Foreign), Sequence: r.At.Sequence}
	for sequence, letter := range r.letters {
		if letter.State == deadletter.Dead {
			result.DeadLetters++
		} else if r.stored[sequence].State == deadletter.Dead {
			result.Resolved++
		}
	}
	return result
}

// write marks the cursor and the checkpoint first, so that whoever finds either
// mark after a crash starts again.
func (r *Replay) write(ctx context.Context, owner *commit.Owner, drift *Drift) error {
	records, err := r.staleRecords(ctx, drift)
	if err != nil {
		return err
	}
	if r.At.Sequence > 0 {
		if err := r.d.Log.MarkStarted(ctx); err != nil {
			return err
		}
	}
	during := owner.Writer.Cursor()
	during.Phase = spicedb.Rebuilding
	// This write also proves that the revisions just read are no successor's.
	if _, err := owner.Writer.Write(ctx, nil, during); err != nil {
		return err
	}
	owner.Checkpoint.Rebuilding, owner.Checkpoint.Step = true, owner.Writer.Cursor().Step
	if err := r.d.Ledger.SetCheckpoint(ctx, &owner.Checkpoint); err != nil {
		return err
	}
	if r.Recreated {
		if err := r.d.Letters.Purge(ctx, 0); err != nil {
			return err
		}
	}
	tuples := tupleWriter{Replay: r, writer: owner.Writer, during: during}
	// The old records are the only trace of what an earlier mapping wrote, so
	// they stay until those tuples are gone.
	additions, err := tuples.revoke(ctx, drift)
	if err != nil {
		return err
	}
	group, groupCtx := errgroup.WithContext(ctx)
	group.Go(func() error { return tuples.add(groupCtx, additions) })
	group.Go(func() error { return records.write(groupCtx) })
	if err := group.Wait(); err != nil {
		return err
	}
	return r.finish(ctx, owner, drift)
}

func (r *Replay) finish(ctx context.Context, owner *commit.Owner, drift *Drift) error {
	next := ledger.Checkpoint{Position: r.At, Batch: commit.NewBatchID(), LetterStore: r.d.Letters.ID, DeadLetters: r.Result(drift).DeadLetters}
	for sequence := range r.letters {
		next.LastLetter = max(next.LastLetter, sequence)
	}
	revision, err := owner.Writer.Write(ctx, nil, commit.CursorAt(next))
	if err != nil {
		return err
	}
	next.Step, next.Token, owner.Diverged = owner.Writer.Cursor().Step, string(revision), ""
	return owner.Settle(ctx, nil, r.staleLetters(), next)
}

func (r *Replay) staleLetters() (entries []stream.Entry) {
	for sequence, letter := range r.letters {
		stored := r.stored[sequence]
		if entry := letter.Entry(stored.Revision); !bytes.Equal(entry.Value, stored.Entry(0).Value) {
			entries = append(entries, entry)
		}
	}
	return entries
}
