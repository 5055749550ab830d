package deployment

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/stores/eventlog"
	"github.com/relsync/relsync/internal/stores/ledger"
	"github.com/relsync/relsync/internal/stores/spicedb"
	"github.com/relsync/relsync/internal/stores/stream"
)

// PositionReader reads how far SpiceDB and the ledger have got, and checks that the log goes on from
// there.
type PositionReader struct {
	name      string
	log       *eventlog.Log
	ledger    *ledger.Ledger
	journal   *ledger.Journal
	snapshots Snapshots
	spiceDB   *spicedb.Client
}

// Where is how far SpiceDB and the ledger have got.
type Where struct {
	Cursor     spicedb.Cursor
	Checkpoint ledger.Checkpoint
}

// PositionOf returns the place in the log that a cursor names.
func PositionOf(cursor spicedb.Cursor) eventlog.Position {
	return eventlog.Position{Log: cursor.Log, Sequence: cursor.Sequence, Time: cursor.Time}
}

// Furthest returns the last position that is known to have been applied. That is the cursor's,
// unless SpiceDB has lost something that the ledger remembers.
func (w Where) Furthest() eventlog.Position {
	cursorIsBehind := !w.Cursor.Exists() || w.Cursor.Log != w.Checkpoint.Log || w.Cursor.Sequence < w.Checkpoint.Sequence
	if w.Checkpoint.Exists() && cursorIsBehind && !w.replayAwaitsLedger() {
		return w.Checkpoint.Position
	}
	return PositionOf(w.Cursor)
}

// replayAwaitsLedger reports that a replay has finished with SpiceDB and not yet with the ledger.
// The cursor is then right, even if the replay moved it back or to another log.
func (w Where) replayAwaitsLedger() bool {
	return w.Checkpoint.Rebuilding && w.Cursor.Phase == spicedb.Committed && w.Cursor.Step > w.Checkpoint.Step
}

// awaitsRebuild reports that a worker has yet to make SpiceDB and the ledger agree.
func (w Where) awaitsRebuild() bool {
	oneIsMissing := w.Cursor.Exists() != w.Checkpoint.Exists()
	return w.Cursor.Phase == spicedb.Rebuilding || w.Checkpoint.Rebuilding || oneIsMissing
}

// Where reads the checkpoint and then the cursor. A worker writes them in the opposite order, so
// the cursor is behind only if SpiceDB went back.
func (p PositionReader) Where(ctx context.Context) (where Where, err error) {
	ctx, cancel := context.WithTimeout(ctx, 2*stream.Timeout)
	defer cancel()
	where.Checkpoint, err = p.ledger.Checkpoint(ctx)
	if err != nil {
		return where, err
	}
	where.Cursor, err = p.spiceDB.ReadCursor(ctx, "", where.Checkpoint.Step)
	if err != nil {
		return where, err
	}
	if where.Checkpoint.Exists() && !where.Cursor.Exists() {
		return where, p.checkNamespace(ctx, where.Checkpoint.Log)
	}
	return where, nil
}

// checkNamespace fails if the missing cursor is in another namespace. The settings are then wrong,
// and SpiceDB must not be refilled as if it had been emptied.
func (p PositionReader) checkNamespace(ctx context.Context, log string) error {
	found, err := p.spiceDB.NamespaceOf(ctx, log)
	naming := p.spiceDB.Naming()
	switch {
	case found == "" || names.InNamespace(found) == naming:
		return err
	case !naming.HasNamespace():
		return ErrOtherKind
	}
	return fmt.Errorf("%w: deployment %s keeps its tuples in namespace %s, not %s; check --namespace",
		eventlog.ErrSetup, p.name, found, naming.Namespace())
}

// NoteWrites makes SpiceDB's client read at least as fresh as the last write that the ledger knows
// of.
func (p PositionReader) NoteWrites(ctx context.Context) error {
	checkpoint, err := p.ledger.Checkpoint(ctx)
	p.spiceDB.NoteWrite(checkpoint.Step, "")
	return err
}

// CheckLog checks that the log goes on from the furthest position applied, or from a snapshot after
// that.
func (p PositionReader) CheckLog(ctx context.Context, where Where) error {
	from := where.Furthest()
	nothingApplied := from.Log == ""
	if nothingApplied {
		state, err := p.log.State(ctx)
		if err != nil {
			return err
		}
		from.Log = state.ID
	}
	err := p.log.Continues(ctx, from)
	if !errors.Is(err, eventlog.ErrCut) {
		return err
	}
	usable, _ := p.snapshots.Usable(ctx) // After an error, the cut is still what to report.
	if len(usable) > 0 {
		return nil
	}
	if from == where.Checkpoint.Position && p.journalBridgesCut(ctx, where.Checkpoint) {
		return nil
	}
	return err
}

// journalBridgesCut reports whether the log goes on from a batch after the checkpoint. A worker may
// have died while it copied that batch to the ledger. The rebuild finds out whether it did.
func (p PositionReader) journalBridgesCut(ctx context.Context, checkpoint ledger.Checkpoint) bool {
	batches, _ := p.journal.After(ctx, checkpoint)
	return slices.ContainsFunc(batches, func(batch *ledger.Batch) bool {
		return p.log.Continues(ctx, batch.Checkpoint.Position) == nil
	})
}
