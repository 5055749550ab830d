package worker

import (
	"cmp"
	"context"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"go.uber.org/zap"

	"github.com/relsync/relsync/internal/operations/retention"
	"github.com/relsync/relsync/internal/operations/wholestate"
	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/stores/snapshot"
)

const (
	// A snapshot is due after minSnapshotGap messages, or after as many as the last one had records
	// if that is more. So its cost for each event stays level.
	minSnapshotGap = 10_000
	bytesPerRecord = 100
	maxSnapshotAge = 24 * time.Hour
	// maxSnapshotLag is the lag above which a snapshot waits, to leave the processors to the events.
	maxSnapshotLag = 2000

	// restFactor leaves a chore at most a tenth of the time.
	restFactor = 9
	// After a failure a chore rests for this many intervals, or for maxFailureRest if that is less.
	failureRestIntervals = 30
	maxFailureRest       = time.Minute
)

// choreRunner runs work beside the events. A chore's failure is reported, and never holds them up.
type choreRunner struct {
	logger   *zap.Logger
	failures *prometheus.CounterVec
}

// repeat runs a chore until ctx ends, with at least the interval between two runs.
func (c choreRunner) repeat(ctx context.Context, name string, interval time.Duration, chore func(context.Context) error) error {
	rest := interval
	for {
		sleep(ctx, rest)
		if err := ctx.Err(); err != nil {
			return err
		}
		started := time.Now()
		err := chore(ctx)
		rest = max(interval, restFactor*time.Since(started))
		if err != nil && ctx.Err() == nil {
			c.reportFailure(name, err)
			failureRest := min(failureRestIntervals*interval, maxFailureRest)
			rest = max(rest, failureRest)
		}
	}
}

func (c choreRunner) reportFailure(name string, err error) {
	c.logger.Warn("could not "+name, zap.Error(err))
	c.failures.WithLabelValues(name).Inc()
}

// housekeeper takes snapshots and compacts the log. One goroutine does both, so that they never
// hold two copies of the whole state.
type housekeeper struct {
	// Operations on the whole state take the whole deployment.
	deployment *deployment.Deployment
	// compactKeep is how much of the log to keep, or 0 for all of it.
	compactKeep   time.Duration
	progress      *progress
	chores        choreRunner
	logger        *zap.Logger
	snapshotGauge prometheus.Gauge

	lastCompaction time.Time
}

func (h *housekeeper) run(ctx context.Context) error {
	return h.chores.repeat(ctx, "snapshot", checkInterval, func(ctx context.Context) error {
		if err := h.compactIfDue(ctx); err != nil {
			return err
		}
		return h.snapshotIfDue(ctx)
	})
}

func (h *housekeeper) compactIfDue(ctx context.Context) error {
	interval := min(h.compactKeep/10, time.Hour)
	if h.compactKeep <= 0 || time.Since(h.lastCompaction) <= interval {
		return nil
	}
	h.lastCompaction = time.Now()
	plan, err := retention.PlanCompaction(ctx, h.deployment, h.compactKeep)
	if err != nil {
		return err
	}
	done, err := retention.Compact(ctx, h.deployment, plan, wholestate.Options{})
	if err != nil {
		return err
	}
	if done.Messages > 0 {
		h.logger.Info("compacted the log", zap.Uint64("through", done.Through), zap.Uint64("messages", done.Messages))
	}
	return nil
}

func (h *housekeeper) snapshotIfDue(ctx context.Context) error {
	logState, err := h.deployment.Log.State(ctx)
	if err != nil {
		return err
	}
	if logState.Complete && logState.Last < minSnapshotGap {
		return nil
	}
	snapshots, listErr := h.deployment.Snapshots.Own(ctx)
	_, lastLost, gapErr := h.deployment.Log.NewestGap(ctx)
	if err := cmp.Or(listErr, gapErr); err != nil {
		return err
	}
	var newest snapshot.Info
	if len(snapshots) > 0 {
		newest = snapshots[0]
	}
	applied := h.progress.checkpoint().Sequence
	h.snapshotGauge.Set(float64(newest.Sequence))

	// While the log has a gap after the newest snapshot, the ledger is the only copy of the state.
	isUrgent := lastLost > newest.Sequence && lastLost <= applied
	isConvenient := logState.Last-applied <= maxSnapshotLag
	if isUrgent || (isConvenient && isOutdated(newest, applied)) {
		return h.takeSnapshot(ctx)
	}
	return nil
}

// isOutdated reports whether enough messages or enough time have passed since a snapshot.
func isOutdated(newest snapshot.Info, applied uint64) bool {
	if applied <= newest.Sequence {
		return false
	}
	usualGap := max(minSnapshotGap, newest.Bytes/bytesPerRecord)
	return applied-newest.Sequence >= usualGap || time.Since(newest.Taken) > maxSnapshotAge
}

func (h *housekeeper) takeSnapshot(ctx context.Context) error {
	taken, err := retention.Snapshot(ctx, h.deployment, wholestate.Options{})
	if err != nil {
		return err
	}
	h.snapshotGauge.Set(float64(taken.Sequence))
	h.logger.Info("took a snapshot", zap.Uint64("sequence", taken.Sequence), zap.Uint64("bytes", taken.Bytes))
	return nil
}
