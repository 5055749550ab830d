package worker

import (
	"context"
	"errors"
	"fmt"

	"go.uber.org/zap"

	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/operations/replay"
	"github.com/relsync/relsync/internal/stores/commit"
	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/stores/eventlog"
	"github.com/relsync/relsync/internal/stores/policylog"
)

// turn ends a session at an entry that changes the whole state. The next one starts by folding it.
type turn uint64

func (t turn) Error() string { return fmt.Sprintf("message %d changes the whole state", uint64(t)) }

// start takes the cursor, and makes the stores agree. It hears why the session before ended.
func (s *session) start(ctx context.Context, ended error) (log eventlog.State, err error) {
	var where deployment.Where
	if s.d, where, err = s.open(ctx); err != nil {
		return log, err
	}
	newest := s.policy.Load()
	if s.owner, err = commit.Take(ctx, commit.StoresOf(s.d), where.Cursor, newest); err != nil {
		return log, err
	}
	if s.owner.Writer.OnRetry = s.metrics.retry; s.files != nil {
		if err := s.offerPolicy(ctx, s.d, nil); err != nil {
			return log, err
		}
	}
	damaged := errors.Is(ended, record.ErrDamaged)
	if s.owner.Divergence == commit.Consistent {
		switch s.inForce, err = s.d.Policies.At(ctx, s.owner.Checkpoint); {
		case damaged, errors.Is(err, policylog.ErrDamaged):
			s.owner.Divergence = commit.LedgerDamaged
		case err != nil:
			return log, err
		case errors.Is(s.d.Log.Continues(ctx, s.owner.Checkpoint.Position), eventlog.ErrCut):
			s.owner.Divergence = commit.LedgerBehindLog
		}
	}
	if at, _ := errors.AsType[turn](ended); s.owner.Divergence != commit.Consistent || uint64(at) > s.owner.Checkpoint.Sequence {
		if err := s.converge(ctx, uint64(at), damaged); err != nil {
			return log, err
		}
	}
	if rolledBackPast(where, newest) {
		if err := restoreSchema(ctx, s.d, newest); err != nil {
			return log, err
		}
	}
	if err := s.d.Log.MarkStarted(ctx); err != nil {
		return log, err
	}
	s.lastRead.Store(s.owner.Checkpoint.Sequence)
	s.settled.Store(&settlement{checkpoint: s.owner.Checkpoint})
	return s.d.Log.State(ctx)
}

func (s *session) converge(ctx context.Context, turn uint64, damaged bool) error {
	why := s.owner.Divergence
	if why != commit.Consistent {
		s.reportRebuild(why.String())
	}
	result, err := replay.Rebuild(ctx, s.d, s.owner, replay.Cause{Through: turn, LedgerDamaged: damaged})
	if err != nil {
		return err
	}
	counts := []zap.Field{zap.Uint64("sequence", result.Sequence), zap.Int("added", result.Added), zap.Int("removed", result.Removed)}
	if why == commit.Consistent {
		s.logger.Info("applied a change of the whole state", counts...)
	} else if result.Sequence > 0 {
		s.metrics.rebuilds.Inc()
		s.logger.Info("rebuilt from the log", append(counts, zap.String("cause", why.String()))...)
	}
	s.inForce, err = s.d.Policies.At(ctx, s.owner.Checkpoint)
	return err
}
