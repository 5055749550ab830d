// Package load is the first stage of the pipeline. It finds the newest state from which the log
// goes on without a gap: the ledger's, a snapshot's, or the empty one at the start of the log.
package load

import (
	"context"
	"errors"

	"github.com/relsync/relsync/internal/operations/progress"
	"github.com/relsync/relsync/internal/operations/wholestate/archive"
	"github.com/relsync/relsync/internal/operations/wholestate/state"
	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/stores/eventlog"
	"github.com/relsync/relsync/internal/stores/lease"
	"github.com/relsync/relsync/internal/stores/ledger"
	"github.com/relsync/relsync/internal/stores/policylog"
	"github.com/relsync/relsync/internal/stores/scratch"
	"github.com/relsync/relsync/internal/stores/spicedb"
)

// Loader loads states.
type Loader struct {
	Ledger    *ledger.Ledger
	Journal   *ledger.Journal
	Lease     *lease.Lease
	SpiceDB   *spicedb.Client
	Schema    deployment.Schema
	Positions deployment.PositionReader
	Archive   *archive.Archive
	Upgrader  Upgrader
	Trust     Trust
	Scratch   *scratch.DB
	Progress  progress.Func
}

// Upgrader gives the state for the part of the log that a release with format 1 decided.
type Upgrader interface {
	// Upgrade takes over that release's state. The view is nil unless it is at the state's position.
	Upgrade(ctx context.Context, old *state.State, view *deployment.View) (*state.State, error)
	// Reconstruct is for when that state is lost. It is given the first policy in the log.
	Reconstruct(ctx context.Context, first *policylog.Version) (*state.State, error)
}

// Trust says whether a state may come from the ledger.
type Trust uint8

const (
	// TrustLedger is the usual case.
	TrustLedger Trust = iota
	// DistrustLedger is for a ledger with a damaged record. It is read only to be overwritten.
	DistrustLedger
)

// Request says how to load. The zero value reads everything beside the workers, and refuses a loss.
type Request struct {
	Role   Role
	Extent Extent
	Loss   Loss
}

// Role says whether someone else may be writing.
type Role uint8

const (
	// BesideWorkers waits for a write that another process has under way.
	BesideWorkers Role = iota
	// SoleWriter is for a caller that holds the cursor. Nothing moves, and there is nobody to wait for.
	SoleWriter
)

// Extent says how much of the ledger is needed.
type Extent uint8

const (
	// Everything gives a state that can be folded on, and written.
	Everything Extent = iota
	// TuplesOnly is for a caller that wants the tuples at SpiceDB's cursor. If the source is
	// LedgerAtCursor, the state holds only what gives them. Otherwise it holds everything.
	TuplesOnly
)

// Loss says what to do where messages are gone from the log, and no snapshot covers them.
type Loss uint8

const (
	// RefuseLoss fails, because the lost messages may have revoked access.
	RefuseLoss Loss = iota
	// AcceptLoss passes over them. Only an operator may ask for that.
	AcceptLoss
)

// Source says where a state came from.
type Source uint8

const (
	// LedgerAtCursor is the ledger's state at the very cursor of the view. SpiceDB should hold
	// exactly its tuples.
	LedgerAtCursor Source = iota + 1
	// LedgerElsewhere is the ledger's state while the cursor is gone, elsewhere or in mid-write.
	LedgerElsewhere
	// Snapshot is the state in a snapshot.
	Snapshot
	// LogStart is the state before the first message, or after those that format 1 decided.
	LogStart
	// EarlierLoad is a state that Reload has kept, because the ledger had none.
	EarlierLoad
)

// Result is a state, and what was found while it was loaded.
type Result struct {
	State  *state.State
	Source Source
	// Upgraded says that the state was taken over from format 1, and has not been stored yet.
	Upgraded bool
	// Recreated says that the cursor or the ledger is not of this log, or is ahead of it.
	Recreated bool
	// Loss is the request's. It also holds for the messages that are folded on top of the state.
	Loss Loss
	// Lost says which messages are gone and were passed over, or is empty.
	Lost string

	// Ledger and Checkpoint are the ledger as it was read, wherever the state came from.
	Ledger     *state.LedgerCopy
	Checkpoint ledger.Checkpoint
	// View is SpiceDB just after that.
	View deployment.View
}

// Load returns the newest state that the log goes on from. It folds nothing on top of it.
func (l *Loader) Load(ctx context.Context, request Request) (Result, error) {
	return l.Reload(ctx, request, Result{Ledger: l.newCopy()})
}

// Reload catches up with the workers, and reads only what they have written since an earlier load.
// It brings that load's copy of the ledger up to date, so the earlier result must not be used again.
func (l *Loader) Reload(ctx context.Context, request Request, earlier Result) (Result, error) {
	recreated, err := l.checkLog(ctx)
	if err != nil {
		return Result{}, err
	}
	read, err := l.readLedger(ctx, request, earlier.Ledger)
	if err != nil {
		return Result{}, err
	}
	result := Result{
		Upgraded:   earlier.Upgraded,
		Recreated:  recreated,
		Loss:       request.Loss,
		Lost:       earlier.Lost,
		Ledger:     read.records,
		Checkpoint: read.checkpoint,
		View:       read.view,
	}
	// A state that owes nothing to the ledger is still good, and may have taken long to fold.
	if read.state == nil && earlier.State != nil && !earlier.State.RestsOnLedger() {
		result.State = earlier.State
		result.Source = EarlierLoad
		return result, nil
	}
	chosen, err := l.choose(ctx, read, request.Loss)
	if err != nil {
		return Result{}, err
	}
	result.State = chosen.state
	result.Source = chosen.source
	if chosen.lost != "" {
		result.Lost = chosen.lost
	}
	if result.State.At.IsFormat1() {
		return l.upgrade(ctx, result)
	}
	return result, nil
}

// checkLog reports whether the log was recreated. A log that was cut is for choose to judge.
func (l *Loader) checkLog(ctx context.Context) (recreated bool, err error) {
	where, err := l.Positions.Where(ctx)
	if err != nil {
		return false, err
	}
	if err := l.Archive.ReadLogState(ctx); err != nil {
		return false, err
	}
	newest, err := l.Archive.Policies.Newest(ctx)
	if err != nil {
		return false, err
	}
	l.Archive.Policies.Memory.ClaimRestored(newest, where.Cursor.Sequence)
	err = l.Positions.CheckLog(ctx, where)
	switch {
	case errors.Is(err, eventlog.ErrRecreated):
		return true, nil
	case errors.Is(err, eventlog.ErrCut):
		return false, nil
	}
	return false, err
}

func (l *Loader) upgrade(ctx context.Context, result Result) (Result, error) {
	var view *deployment.View
	if result.Source == LedgerAtCursor {
		view = &result.View
	}
	upgraded, err := l.Upgrader.Upgrade(ctx, result.State, view)
	if err != nil {
		return Result{}, err
	}
	result.State = upgraded
	result.Upgraded = true
	return result, nil
}

// RenewView replaces a result's view of SpiceDB with one of now. SpiceDB keeps an old revision only
// for a while, so this comes after a long fold and before an export.
func (l *Loader) RenewView(ctx context.Context, loaded *Result) error {
	view, err := l.Schema.TakeView(ctx, loaded.View.Cursor.Step)
	if err != nil {
		return err
	}
	loaded.View = view
	return nil
}
