package eventlog

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/relsync/relsync/internal/stores/stream"
)

// Continues checks that the log goes on from a position, and returns ErrRecreated or ErrCut if not.
// NATS would not tell a reader: it silently raises a start sequence that is too old.
func (l *Log) Continues(ctx context.Context, from Position) error {
	state, err := l.State(ctx)
	if err != nil {
		return err
	}
	same, err := l.isLogOf(ctx, state, from)
	if err != nil {
		return err
	}
	if !same {
		return fmt.Errorf("%w: it is not the one that was applied up to sequence %d; "+
			"restore it, or accept the new one with relsync replay", ErrRecreated, from.Sequence)
	}
	if state.First > from.Sequence+1 {
		return GapError(from.Sequence, state.First)
	}
	return nil
}

// isLogOf reports whether a position can have come from this log.
// If the message there is gone, only the ID and the length of the log can tell.
func (l *Log) isLogOf(ctx context.Context, state State, position Position) (bool, error) {
	if state.ID != position.Log || state.Last < position.Sequence {
		return false, nil
	}
	// Each restore starts another branch of one log. What comes before a backup is also older than it.
	backup := state.ResumedAt
	if backup.Time > 0 && position.Sequence <= backup.Sequence && position.Time > backup.Time {
		return false, nil
	}
	isAtEnd := position.Sequence == state.Last && position.Time == state.lastTime
	if isAtEnd || position.Sequence < state.First {
		return true, nil
	}
	message, err := l.At(ctx, position.Sequence)
	if errors.Is(err, stream.ErrDenied) {
		// This is a server behind a leaf node. Whoever writes may read the message, and does check it.
		return true, nil
	}
	if err != nil {
		return false, err
	}
	return message.Sequence == 0 || message.Time.UnixNano() == position.Time, nil
}

// GapError returns the ErrCut for messages that are gone from between
// the last one that was applied and the next one that the log has.
func GapError(applied, next uint64) error {
	return fmt.Errorf("%w: sequences %d to %d are gone and were never applied; "+
		"restore it, or accept the loss with relsync replay", ErrCut, applied+1, next-1)
}

// NewestGap returns the first and last sequence of the newest run of messages that are gone,
// or zeros if the log is complete. The log can be replayed from any position from last on.
func (l *Log) NewestGap(ctx context.Context) (first, last uint64, err error) {
	state, err := l.StateWithDeleted(ctx)
	if err != nil {
		return 0, 0, err
	}
	first, last = newestGap(state)
	return first, last, nil
}

func newestGap(state jetstream.StreamState) (first, last uint64) {
	if state.Msgs == state.LastSeq {
		return 0, 0
	}
	if len(state.Deleted) == 0 {
		// Only the start of the log is gone.
		return 1, max(state.FirstSeq, 1) - 1
	}
	slices.Sort(state.Deleted)
	last = state.Deleted[len(state.Deleted)-1]
	first = last
	for _, sequence := range slices.Backward(state.Deleted) {
		if sequence+1 < first {
			break
		}
		first = sequence
	}
	return first, last
}
