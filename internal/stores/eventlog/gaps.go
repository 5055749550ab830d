package eventlog

import (
	"context"
	"fmt"
	"slices"
)

// Continues checks that reading on from a position misses nothing. NATS does not
// say so by itself: it silently raises a start sequence that is too old.
func (l *Log) Continues(ctx context.Context, from Position) error {
	state, err := l.State(ctx)
	if err != nil {
		return err
	}
	same := state.ID == from.Log && state.Last >= from.Sequence
	if same && from.Sequence >= state.First {
		message, err := l.At(ctx, from.Sequence)
		if err != nil {
			return err
		}
		same = message.Sequence == 0 || message.Time.UnixNano() == from.Time
	}
	if !same {
		return fmt.Errorf("%w: it is not the one that was applied up to sequence %d; restore it, or accept the new one with relsync replay", ErrRecreated, from.Sequence)
	}
	if state.First > from.Sequence+1 {
		return GapError(from.Sequence, state.First)
	}
	return nil
}

// Gap is the error for messages that are gone between two sequences.
func GapError(applied, next uint64) error {
	return fmt.Errorf("%w: sequences %d to %d are gone and were never applied; restore it, or accept the loss with relsync replay", ErrCut, applied+1, next-1)
}

// Hole returns the first and last sequence of the newest run of messages that are gone, or zeros.
func (l *Log) NewestGap(ctx context.Context) (first, last uint64, err error) {
	state, err := l.StateWithDeleted(ctx)
	deleted := state.Deleted
	if slices.Sort(deleted); err != nil || state.Msgs == state.LastSeq {
		return 0, 0, err
	}
	if len(deleted) == 0 {
		return 1, max(state.FirstSeq, 1) - 1, nil
	}
	last = deleted[len(deleted)-1]
	for first = last; len(deleted) > 0 && deleted[len(deleted)-1]+1 >= first; deleted = deleted[:len(deleted)-1] {
		first = deleted[len(deleted)-1]
	}
	return first, last, nil
}
