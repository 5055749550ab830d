package worker

import (
	"context"
	"errors"

	"github.com/relsync/relsync/internal/stores/eventlog"
	"github.com/relsync/relsync/internal/stores/stream"
)

// watch ends the session if a store has been replaced or rolled back. A write
// would notice, but an idle worker makes none. It also trims the journal.
func (s *session) watch(ctx context.Context, log eventlog.State) error {
	var trimmed, stuckAt uint64
	for {
		if sleep(ctx, checkInterval); ctx.Err() != nil {
			return ctx.Err()
		}
		settled, read := s.settled.Load(), s.lastRead.Load()
		now, err := s.checkStores(ctx, log, settled)
		if err != nil {
			return err
		}
		// With no acknowledgements, a lost last delivery shows only as silence.
		if log = now; log.Last <= read || s.lastRead.Load() != read || !s.starved.Load() {
			stuckAt = 0
		} else if stuckAt == read+1 {
			return s.explainSilence(ctx, read)
		} else {
			stuckAt = read + 1
		}
		if settled.journal > trimmed {
			if err := s.d.Journal.Trim(ctx, settled.journal); err != nil {
				return err
			}
			trimmed = settled.journal
		}
	}
}

func (s *session) explainSilence(ctx context.Context, read uint64) error {
	if next, err := s.d.Log.At(ctx, read+1); err == nil && next.Sequence == 0 {
		return eventlog.GapError(read, read+2)
	}
	return errors.New("NATS stopped delivering the log")
}

func (s *session) checkStores(ctx context.Context, log eventlog.State, settled *settlement) (eventlog.State, error) {
	ctx, cancel := context.WithTimeout(ctx, stream.Timeout)
	defer cancel()
	now, err := s.d.Log.State(ctx)
	if err != nil {
		return now, err
	}
	if !now.Follows(log) {
		return now, eventlog.ErrRecreated
	}
	letters, err := s.d.Letters.Info(ctx)
	if err != nil {
		return now, err
	}
	where, err := s.d.Progress.Where(ctx)
	switch was := settled.checkpoint; {
	case err != nil:
	case where.Cursor.Step < was.Step || where.Cursor.Sequence < was.Sequence || where.Cursor.Log != was.Log:
		err = errors.New("SpiceDB was emptied or rolled back")
	case where.Checkpoint.Revision < was.Revision || !where.Checkpoint.Exists():
		err = errors.New("the ledger was emptied or rolled back")
	case stream.ID(letters) != was.LetterStore:
		err = errors.New("the dead letters were deleted")
	}
	return now, err
}
