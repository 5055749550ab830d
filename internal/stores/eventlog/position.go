package eventlog

import (
	"context"
	"fmt"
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
