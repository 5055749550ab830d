package worker

import (
	"cmp"
	"context"
	"time"

	"go.uber.org/zap"

	"github.com/relsync/relsync/internal/operations/replay"
	"github.com/relsync/relsync/internal/operations/retention"
	"github.com/relsync/relsync/internal/operations/wholestate"
	"github.com/relsync/relsync/internal/stores/snapshot"
)

const (
	// A snapshot is due after this many messages, or after as many as the last one had records, so its cost for each event stays level.
	minSnapshotGap = 10_000
	bytesPerRecord = 100
	maxSnapshotAge = 24 * time.Hour
	// backlog is the lag from which events have the processors to themselves.
	backlog = 2000
	// restFactor leaves a chore at most a tenth of the time.
	restFactor = 9
)

// regularly runs a chore beside the events, which its failure never holds up.
func (s *session) regularly(ctx context.Context, interval time.Duration, what string, chore func(context.Context) error) error {
	const restAfterFailure = time.Minute
	for rest := interval; interval > 0; {
		if sleep(ctx, rest); ctx.Err() != nil {
			return ctx.Err()
		}
		started := time.Now()
		err := chore(ctx)
		if rest = max(interval, restFactor*time.Since(started)); err != nil && ctx.Err() == nil {
			s.logger.Warn("could not "+what, zap.Error(err))
			s.metrics.choreFailures.WithLabelValues(what).Inc()
			rest = max(rest, min(30*interval, restAfterFailure))
		}
	}
	return nil
}

// keepHouse takes snapshots and compacts the log. One goroutine does both, so that only one holds the whole state.
func (s *session) keepHouse(ctx context.Context) error {
	var compacted time.Time
	return s.regularly(ctx, checkInterval, "snapshot", func(ctx context.Context) error {
		if keep := s.config.CompactKeep; keep > 0 && time.Since(compacted) > min(keep/10, time.Hour) {
			compacted = time.Now()
			if err := s.compact(ctx); err != nil {
				return err
			}
		}
		return s.snapshotIfDue(ctx)
	})
}

func (s *session) snapshotIfDue(ctx context.Context) error {
	log, err := s.d.Log.State(ctx)
	if err != nil || log.Complete && log.Last < minSnapshotGap {
		return err
	}
	infos, err := s.d.Snapshots.Own(ctx)
	_, lost, holeErr := s.d.Log.NewestGap(ctx)
	if err = cmp.Or(err, holeErr); err != nil {
		return err
	}
	var last snapshot.Info
	if len(infos) > 0 {
		last = infos[0]
	}
	applied := s.settled.Load().checkpoint.Sequence
	s.metrics.snapshot.Set(float64(last.Sequence))
	gap, usual := applied-min(applied, last.Sequence), max(minSnapshotGap, last.Bytes/bytesPerRecord)
	// While the log is not whole from the last snapshot on, the ledger is the only copy of the state.
	exposed := lost > last.Sequence && lost <= applied
	if due := gap >= usual || gap > 0 && time.Since(last.Taken) > maxSnapshotAge; !exposed && (!due || log.Last-applied > backlog) {
		return nil
	}
	if last, err = retention.Snapshot(ctx, s.d, wholestate.Options{}); err == nil {
		s.metrics.snapshot.Set(float64(last.Sequence))
		s.logger.Info("took a snapshot", zap.Uint64("sequence", last.Sequence), zap.Uint64("bytes", last.Bytes))
	}
	return err
}

func (s *session) compact(ctx context.Context) error {
	c, err := retention.PlanCompaction(ctx, s.d, s.config.CompactKeep)
	if err == nil {
		c, err = retention.Compact(ctx, s.d, c, wholestate.Options{})
	}
	if err == nil && c.Messages > 0 {
		s.logger.Info("compacted the log", zap.Uint64("through", c.Through), zap.Uint64("messages", c.Messages))
	}
	return err
}

// verifyRegularly exports the counts of relsync verify.
func (s *session) verifyRegularly(ctx context.Context) error {
	return s.regularly(ctx, s.config.VerifyEvery, "verify", func(ctx context.Context) error {
		report, err := replay.Verify(ctx, s.d, wholestate.Options{})
		if err != nil {
			return err
		}
		defer report.Close()
		if s.metrics.verified(report); !report.Clean() {
			s.logger.Warn("SpiceDB has drifted from the log; see relsync verify", zap.Int("missing", report.Missing.Len), zap.Int("extra", report.Extra.Len))
		}
		return nil
	})
}
