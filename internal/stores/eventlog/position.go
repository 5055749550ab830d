package eventlog

import (
	"context"
	"fmt"
	"slices"
	"sort"
	"time"

	"github.com/relsync/relsync/internal/stores/stream"
)

// Position is a place in a log. Time is that of the message there, in Unix nanoseconds.
type Position struct {
	Log      string `json:"log"`
	Sequence uint64 `json:"sequence"`
	Time     int64  `json:"time"`
}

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

func (p Position) String() string { return fmt.Sprint(p.Log, "/", p.Sequence, "/", p.Time) }

// Progress is a position, with how far the log had then copied each source.
type Progress struct {
	Position
	Sources map[string]Copied `json:"sources,omitempty"`
}

// Copied is the last message that came from a source: its sequence there, and in the log.
type Copied struct {
	Sequence uint64 `json:"sequence"`
	At       uint64 `json:"at"`
}

// Advance moves past a message. It changes the map of sources in place.
func (p *Progress) Advance(message stream.Message) {
	p.Sequence, p.Time = message.Sequence, message.Time.UnixNano()
	if name, sequence := sourceOf(message); sequence != 0 {
		if p.Sources == nil {
			p.Sources = map[string]Copied{}
		}
		p.Sources[name] = Copied{sequence, message.Sequence}
	}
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

// SequenceAt returns the last sequence that the log had received at a time, or
// the one before its first if that has been trimmed.
func (l *Log) SequenceAt(ctx context.Context, moment time.Time) (uint64, error) {
	state, err := l.State(ctx)
	later := sort.Search(int(state.Last+1-state.First), func(i int) bool {
		var message stream.Message
		if err == nil {
			message, err = l.Next(ctx, state.First+uint64(i), ">")
		}
		return message.Sequence == 0 || message.Time.After(moment)
	})
	return state.First - 1 + uint64(later), err
}
