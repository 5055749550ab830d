package worker

import (
	"context"
	"errors"
	"time"

	"go.uber.org/zap"

	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/operations/replay"
	"github.com/relsync/relsync/internal/stores/commit"
	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/stores/eventlog"
	"github.com/relsync/relsync/internal/stores/policylog"
)

// startSession opens the stores, takes the cursor, and makes SpiceDB and the ledger agree.
func (w *Worker) startSession(ctx context.Context, previousErr error) (*deployment.Deployment, startingPoint, error) {
	d, where, err := w.open(ctx)
	if err != nil {
		return nil, startingPoint{}, err
	}
	newest := w.policy.current()
	owner, err := commit.Take(ctx, commit.StoresOf(d), where.Cursor, newest)
	if err != nil {
		return nil, startingPoint{}, err
	}
	owner.Writer.OnRetry = w.metrics.countRetry
	if err := w.policy.offerAsFirst(ctx, d.Policies); err != nil {
		return nil, startingPoint{}, err
	}
	left := handoverFrom(previousErr)
	if left.mendsSchema {
		if err := d.Schema.BeginMend(ctx, newest); err != nil {
			return nil, startingPoint{}, err
		}
	}
	inForce, err := w.converge(ctx, d, owner, left)
	if err != nil {
		return nil, startingPoint{}, err
	}
	if left.mendsSchema || rolledBackPast(where, newest) {
		if err := w.mendSchema(ctx, d.Schema, newest); err != nil {
			return nil, startingPoint{}, err
		}
	}
	if err := d.Log.MarkStarted(ctx); err != nil {
		return nil, startingPoint{}, err
	}
	logState, err := d.Log.State(ctx)
	if err != nil {
		return nil, startingPoint{}, err
	}
	return d, startingPoint{owner: owner, policy: inForce, logState: logState}, nil
}

// mendSchema lets events flow although tuples block the mending. The audit's alarm then stands.
func (w *Worker) mendSchema(ctx context.Context, stored deployment.Schema, newest *policylog.Version) error {
	_, err := stored.Mend(ctx, newest)
	if !errors.Is(err, deployment.ErrMendBlocked) {
		return err
	}
	w.logger.Error("could not mend the schema", zap.Error(err))
	if w.mending != nil {
		w.mending.schemaNotBefore = time.Now().Add(blockedSchemaMendRest)
	}
	return nil
}

// handover is what the session before has left for a rebuild to do. The zero value is nothing.
type handover struct {
	// wholeStateAt is the sequence of the change of the whole state at which it stopped, or 0.
	wholeStateAt uint64
	// found is the divergence that it met, of a kind that Take does not look for.
	found commit.Divergence
	// mendsSchema says that the schema has drifted, and is to be mended around the rebuild.
	mendsSchema bool
}

func handoverFrom(previousErr error) handover {
	change, _ := errors.AsType[wholeStateChange](previousErr)
	left := handover{wholeStateAt: change.sequence, mendsSchema: errors.Is(previousErr, errSchemaDrifted)}
	switch {
	case errors.Is(previousErr, record.ErrDamaged):
		left.found = commit.LedgerDamaged
	case errors.Is(previousErr, errStrayCursors):
		left.found = commit.StrayCursors
	case errors.Is(previousErr, errDrifted):
		left.found = commit.Drifted
	}
	return left
}

// converge rebuilds the state if the stores have diverged, or if the session before stopped at a
// change of the whole state. It returns the policy in force afterwards.
func (w *Worker) converge(
	ctx context.Context, d *deployment.Deployment, owner *commit.Owner, left handover,
) (*policylog.Version, error) {
	if owner.Divergence == commit.Consistent {
		inForce, err := d.Policies.At(ctx, owner.Checkpoint)
		switch {
		case left.found != commit.Consistent:
			owner.Divergence = left.found
		case errors.Is(err, policylog.ErrDamaged):
			owner.Divergence = commit.LedgerDamaged
		case err != nil:
			return nil, err
		case isCutAfter(ctx, d.Log, owner.Checkpoint.Position):
			owner.Divergence = commit.LedgerBehindLog
		case left.wholeStateAt <= owner.Checkpoint.Sequence:
			// This is the usual start, with nothing to rebuild.
			return inForce, nil
		}
	}
	if err := w.rebuild(ctx, d, owner, left); err != nil {
		return nil, err
	}
	return d.Policies.At(ctx, owner.Checkpoint)
}

// isCutAfter reports whether the log is known to have lost messages that follow a position.
func isCutAfter(ctx context.Context, log *eventlog.Log, position eventlog.Position) bool {
	err := log.Continues(ctx, position)
	return errors.Is(err, eventlog.ErrCut)
}

// rebuild runs a rebuild, and tells the operator of it.
func (w *Worker) rebuild(ctx context.Context, d *deployment.Deployment, owner *commit.Owner, left handover) error {
	// The rebuild resets the owner's divergence.
	divergence := owner.Divergence
	if divergence != commit.Consistent {
		w.health.reportRebuild(divergence.String())
	}
	cause := replay.Cause{Through: left.wholeStateAt, LedgerDamaged: left.found == commit.LedgerDamaged, OnActivity: w.watchdog.noteLife}
	result, err := replay.Rebuild(ctx, d, owner, cause)
	if err != nil {
		return err
	}
	fields := []zap.Field{
		zap.Uint64("sequence", result.Sequence),
		zap.Int("added", result.Added),
		zap.Int("removed", result.Removed),
	}
	switch {
	case divergence == commit.Consistent:
		w.logger.Info("applied a change of the whole state", fields...)
	case result.Sequence > 0: // A first start has no cursor either, but it folds nothing.
		w.metrics.rebuilds.Inc()
		fields = append(fields, zap.String("cause", divergence.String()))
		w.logger.Info("rebuilt from the log", fields...)
	}
	return nil
}
