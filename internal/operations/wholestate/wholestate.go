// Package wholestate is the way into the whole state for the operations that only read it.
package wholestate

import (
	"context"
	"fmt"

	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/operations/replay"
	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/stores/eventlog"
)

type (
	// Options are what a frontend may say about any operation on the whole state.
	Options = replay.Options
	// Present is the state at the end of the log, for reading a few resources.
	Present = replay.Present
	// TupleChanges lists tuples in SpiceDB's notation.
	TupleChanges = replay.TupleChanges
	// Draft is a private copy of the state at the end of the log, to try changes on.
	Draft = replay.Replay
)

// OpenPresent returns the state at the end of the log.
func OpenPresent(ctx context.Context, d *deployment.Deployment, options Options) (*Present, error) {
	return replay.OpenPresent(ctx, d, options)
}

// ChangesOf lists some updates.
func ChangesOf(updates []tuple.Update, namespace string) TupleChanges {
	return replay.ChangesOf(updates, namespace)
}

// OpenDraft loads the state and folds the rest of the log.
func OpenDraft(ctx context.Context, d *deployment.Deployment, options Options) (*Draft, error) {
	draft, err := replay.Open(ctx, d, options)
	if err != nil {
		return nil, err
	}
	if draft.Recreated {
		draft.Close()
		return nil, fmt.Errorf("%w; run relsync replay first", eventlog.ErrRecreated)
	}
	if err := draft.CatchUp(ctx, replay.End); err != nil {
		draft.Close()
		return nil, err
	}
	return draft, nil
}
