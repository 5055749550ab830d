// Package replay does all that needs the whole state: rebuilding SpiceDB and the
// ledger, verifying, remapping, snapshots and backups. It loads the state into a
// scratch store, works out the end result, and writes only the difference. History
// is never re-enacted, so access that was revoked does not come back on the way.
package replay

import (
	"context"
	"errors"
	"math"

	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/operations/progress"
	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/stores/eventlog"
	"github.com/relsync/relsync/internal/stores/policylog"
	"github.com/relsync/relsync/internal/stores/scratch"
	"github.com/relsync/relsync/internal/stores/spicedb"
)

// End folds as far as the log goes.
const End = math.MaxUint64

// Options say how to load the state.
type Options struct {
	Progress progress.Func
	// Files stand in for the policy of a log that has none yet.
	Files *policylog.Version
	// Distrust leaves the ledger out, as one with a damaged record must be.
	Distrust bool

	// Large says that the caller has much to put in the scratch store, however small the state is.
	Large bool
	// acceptLoss goes on where messages are gone. Only an operator may ask for that.
	acceptLoss bool
	// tuplesOnly reads of the ledger only what gives the tuples, unless there is more to fold.
	tuplesOnly bool
	// exclusive says that the caller holds the cursor, so nothing moves and there is nobody to wait for.
	exclusive bool
}

// Replay is the whole state, loaded. It must be closed.
type Replay struct {
	*State
	// Log is the log's state when it was last read.
	Log eventlog.State
	// Recreated says that the cursor or the ledger is not of this log, or is ahead of it.
	Recreated bool
	// Lost says which messages are gone and were passed over, or is empty.
	Lost string

	d       *deployment.Deployment
	options Options
	db      *scratch.DB
	ledger  ledgerCopy
	// view is SpiceDB when the ledger was read, and exact says that the state was loaded at that very cursor.
	view  deployment.View
	exact bool
	// upgraded says that the state was taken over from format 1 just now.
	upgraded bool
	refusals map[uint64]string
	remap    *remapping
}

// Open loads the newest state from which the log is whole: the ledger's, a snapshot's, or none.
func Open(ctx context.Context, d *deployment.Deployment, options Options) (*Replay, error) {
	if options.Progress == nil {
		options.Progress = func(string, uint64, uint64) {}
	}
	log, err := d.Log.State(ctx)
	if err != nil {
		return nil, err
	}
	size, err := d.Ledger.Size(ctx)
	if err != nil {
		return nil, err
	}
	// A small deployment then needs no folder that it can write in.
	const smallBytes, smallEvents = 16 << 20, 50_000
	r := &Replay{d: d, options: options}
	location := scratch.OnDisk
	if !options.Large && size+log.Bytes < smallBytes && log.Last < smallEvents {
		location = scratch.InMemory
	}
	if r.db, err = scratch.Open(location); err != nil {
		return nil, err
	}
	r.ledger.space = r.db.NewSpace()
	if err := r.load(ctx); err != nil {
		r.Close()
		return nil, err
	}
	return r, nil
}

// NewSpace returns room in the scratch store.
func (r *Replay) NewSpace() *scratch.Space { return r.db.NewSpace() }

// Close frees the scratch store.
func (r *Replay) Close() { r.db.Close() }

// with runs a job on the loaded state, and again without the ledger if that turns out to be damaged.
func with(ctx context.Context, d *deployment.Deployment, options Options, job func(*Replay) error) (*Replay, error) {
	r, err := Open(ctx, d, options)
	if err == nil {
		if err = job(r); err != nil {
			r.Close()
		}
	}
	if errors.Is(err, record.ErrDamaged) && !options.Distrust {
		options.Distrust = true
		return with(ctx, d, options, job)
	}
	return r, err
}

// closing is for a job that returns nothing that needs the Replay.
func closing(r *Replay, err error) error {
	if err == nil {
		r.Close()
	}
	return err
}

// CatchUp folds on, up to a sequence or the end of the log.
func (r *Replay) CatchUp(ctx context.Context, to uint64) error {
	return r.foldAsDecided(ctx, r.State, to, nil)
}

func (r *Replay) settledAt(cursor spicedb.Cursor) bool {
	return cursor.Phase == spicedb.Settled && deployment.PositionOf(cursor) == r.At.Position
}
