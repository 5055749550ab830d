package replay

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/relsync/relsync/internal/commit"
	"github.com/relsync/relsync/internal/deployment"
	"github.com/relsync/relsync/internal/lease"
	"github.com/relsync/relsync/internal/stream"
	"github.com/relsync/relsync/spicedb"
)

// Plan is a replay that has been worked out beside the workers and not yet written.
type Plan struct {
	*Replay
	Drift *Drift
	// Cursor is the one at which the drift was found.
	Cursor spicedb.Cursor
	prune  bool
}

// Prepare folds the whole log and compares it with SpiceDB. It writes nothing.
func Prepare(ctx context.Context, d *deployment.Deployment, prune bool, progress Progress) (*Plan, error) {
	where, err := d.Where(ctx)
	if err != nil {
		return nil, err
	}
	p := &Plan{prune: prune}
	if p.Replay, err = New(ctx, d, where, progress); err != nil {
		return nil, err
	}
	if err := p.checkPrune(); err != nil {
		return nil, err
	}
	if err := p.Fold(ctx, End); err != nil {
		return nil, err
	}
	// The snapshot comes after the long fold, and a short one then catches up with it.
	snapshot, err := TakeSnapshot(ctx, d.SpiceDB, where.Cursor.Step)
	if err != nil {
		return nil, err
	}
	if err := p.Fold(ctx, End); err != nil {
		return nil, err
	}
	p.Cursor = snapshot.Cursor
	p.Drift, err = p.Compare(ctx, snapshot)
	p.applyPrune()
	return p, err
}

func (p *Plan) checkPrune() error {
	switch {
	case !p.prune:
	case p.Log.Last == 0:
		return errors.New("--prune is refused: the log is empty, so it would remove every tuple; run relsync import first")
	case !p.Log.Whole:
		return errors.New("--prune is refused: the log has lost its beginning or other messages, so it cannot tell which tuples are foreign")
	case p.Recreated:
		return errors.New("--prune is refused: the log was recreated and has lost its beginning; run relsync replay and relsync import first")
	}
	return nil
}

func (p *Plan) applyPrune() {
	if p.prune && p.Drift != nil {
		p.Drift.Extra, p.Drift.Foreign = append(p.Drift.Extra, p.Drift.Foreign...), nil
	}
}

// Needed reports whether there is anything to write.
func (p *Plan) Needed(ctx context.Context) (bool, error) {
	checkpoint := p.checkpoint
	if !p.Drift.Clean() || p.Cursor.Phase != spicedb.Settled || deployment.PositionOf(p.Cursor) != p.At ||
		checkpoint.Rebuilding || checkpoint.Batch != p.Cursor.Batch || checkpoint.LetterStore != p.d.Letters.ID || len(p.staleLetters()) > 0 {
		return true, nil
	}
	records, err := p.staleRecords(ctx, p.Drift)
	return len(records.stale) > 0, err
}

// Write takes the lease from the workers, catches up, and writes. If it dies,
// the lease runs out and a worker finishes the job.
func (p *Plan) Write(ctx context.Context, holder string) (Result, error) {
	held, leased, err := p.takeLease(ctx, holder)
	if err != nil {
		return Result{}, err
	}
	defer held.Release()
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	defer context.AfterFunc(leased, func() { cancel(lease.ErrLost) })()
	// The worker that had the lease can win the cursor once more before it notices.
	const tries = 5
	for range tries {
		if err = p.writeOnce(ctx); !errors.Is(err, spicedb.ErrFenced) && !errors.Is(err, stream.ErrConflict) || held.Check(ctx) != nil {
			break
		}
	}
	if err != nil {
		return Result{}, fmt.Errorf("%w; it is safe to run replay again", errors.Join(context.Cause(ctx), err))
	}
	return p.Result(p.Drift), nil
}

func (p *Plan) takeLease(ctx context.Context, holder string) (*lease.Held, context.Context, error) {
	for {
		held, leased, err := p.d.Lease.Try(ctx, lease.Holder{Name: holder, Replay: true})
		if held != nil || err != nil {
			return held, leased, err
		}
		p.progress("waiting for another replay", 0, 0)
		select {
		case <-ctx.Done():
			return nil, nil, ctx.Err()
		case <-time.After(lease.PollInterval):
		}
	}
}

func (p *Plan) writeOnce(ctx context.Context) error {
	where, err := p.d.Where(ctx)
	if err != nil {
		return err
	}
	owner, err := commit.Take(ctx, p.d, where)
	if err != nil {
		return err
	}
	moved := where.Cursor != p.Cursor || where.Checkpoint.Revision != p.checkpoint.Revision || where.Cursor.Phase == spicedb.InPieces
	folded := p.At
	p.checkpoint, p.exclusive = owner.Checkpoint, true
	if p.Log.Whole {
		err = p.readLetters(ctx)
	} else {
		moved, err = true, p.reset(ctx)
	}
	if err != nil {
		return err
	}
	before := p.Graph
	if err := p.Fold(ctx, End); err != nil {
		return err
	}
	if moved || p.At != folded || p.Graph != before {
		if p.Drift, err = p.compareNow(ctx, owner); err != nil {
			return err
		}
		p.applyPrune()
	}
	if err := p.checkPrune(); err != nil {
		return err
	}
	return p.write(ctx, owner, p.Drift)
}
