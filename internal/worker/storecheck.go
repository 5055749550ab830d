package worker

import (
	"context"
	"errors"

	"github.com/relsync/relsync/internal/stores/deadletter"
	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/stores/eventlog"
	"github.com/relsync/relsync/internal/stores/ledger"
	"github.com/relsync/relsync/internal/stores/stream"
)

// errStrayCursors ends a session once SpiceDB's own backup has been loaded beside it.
var errStrayCursors = errors.New("SpiceDB holds several cursors")

// storeChecker ends the session if a store has been replaced or rolled back. A write would notice, but
// an idle worker makes none. It also notices a reader that gets nothing, and trims the journal.
type storeChecker struct {
	log           *eventlog.Log
	ledger        *ledger.Ledger
	journal       *ledger.Journal
	letters       *deadletter.Store
	storeProgress deployment.PositionReader
	progress      *progress
	watchdog      *watchdog

	// logState is the log as of the last check.
	logState eventlog.State
	// overdue is the sequence that the log had and the reader lacked at the last check, or 0.
	overdue uint64
	// trimmedTo is where the journal was last trimmed.
	trimmedTo uint64
}

func (c *storeChecker) run(ctx context.Context) error {
	for {
		sleep(ctx, checkInterval)
		if err := ctx.Err(); err != nil {
			return err
		}
		// These are taken before the stores are read, so that a healthy store is never behind them.
		settled := c.progress.settled.Load()
		lastRead := c.progress.lastRead.Load()
		if err := c.checkStores(ctx, settled.checkpoint); err != nil {
			return err
		}
		// A worker that has nothing to do gives no other sign of life.
		if c.logState.Last <= settled.checkpoint.Sequence {
			c.watchdog.noteFinished()
		}
		if err := c.checkDelivery(ctx, lastRead); err != nil {
			return err
		}
		if err := c.trimJournal(ctx, settled.journalStart); err != nil {
			return err
		}
	}
}

// checkStores fails if a store has lost what it had at a checkpoint. It refreshes logState.
func (c *storeChecker) checkStores(ctx context.Context, settled ledger.Checkpoint) error {
	ctx, cancel := context.WithTimeout(ctx, stream.Timeout)
	defer cancel()
	logState, err := c.log.State(ctx)
	if err != nil {
		return err
	}
	if !logState.Follows(c.logState) {
		return eventlog.ErrRecreated
	}
	c.logState = logState
	letters, err := ledger.ReadLetterMirror(ctx, c.letters)
	if err != nil {
		return err
	}
	where, err := c.storeProgress.Where(ctx)
	if err != nil {
		return err
	}
	switch {
	case where.Cursor.Step < settled.Step || where.Cursor.Sequence < settled.Sequence || where.Cursor.Log != settled.Log:
		return errors.New("SpiceDB was emptied or rolled back")
	case where.Checkpoint.Revision < settled.Revision || !where.Checkpoint.Exists():
		return errors.New("the ledger was emptied or rolled back")
	case where.Cursor.HasStrays():
		return errStrayCursors
	case letters.HasLost(settled):
		return errors.New("the dead letters were deleted")
	}
	return c.checkIfIdle(ctx, settled, letters)
}

// checkIfIdle looks for others' writes, if the session has made none of its own since a checkpoint.
// Otherwise the settler finds those in the ledger, and the next idle moment those among the letters.
func (c *storeChecker) checkIfIdle(ctx context.Context, settled ledger.Checkpoint, letters ledger.LetterMirror) error {
	stray, err := c.ledger.FirstRecordAfter(ctx, settled.Revision)
	isIdle := c.progress.lastRead.Load() == settled.Sequence
	switch {
	case err != nil || !isIdle:
		return err
	case stray != 0:
		return ledger.ErrStrayWrite
	case letters != settled.LetterMirror:
		return errors.New("another process has written to the dead letters")
	}
	return nil
}

// checkDelivery fails if two checks in a row find the reader waiting for a message that the log
// has. There are no acknowledgements, so a lost last delivery shows only as silence.
func (c *storeChecker) checkDelivery(ctx context.Context, lastRead uint64) error {
	isOverdue := c.logState.Last > lastRead && c.progress.lastRead.Load() == lastRead && c.progress.awaitingMessage.Load()
	if !isOverdue {
		c.overdue = 0
		return nil
	}
	awaited := lastRead + 1
	if c.overdue != awaited {
		c.overdue = awaited
		return nil
	}
	message, err := c.log.At(ctx, awaited)
	if err == nil && message.Sequence == 0 {
		return eventlog.GapError(lastRead, awaited+1)
	}
	return errors.New("NATS stopped delivering the log")
}

// trimJournal removes the entries before that of the last settled batch.
func (c *storeChecker) trimJournal(ctx context.Context, settledStart uint64) error {
	if settledStart <= c.trimmedTo {
		return nil
	}
	if err := c.journal.Trim(ctx, settledStart); err != nil {
		return err
	}
	c.trimmedTo = settledStart
	return nil
}
