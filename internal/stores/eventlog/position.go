package eventlog

import (
	"fmt"
	"strings"

	"github.com/relsync/relsync/internal/stores/stream"
)

// Position is a place in a log.
type Position struct {
	// Log is the log's ID.
	Log      string `json:"log"`
	Sequence uint64 `json:"sequence"`
	// Time is when NATS stored the message there, in Unix nanoseconds.
	Time int64 `json:"time"`
}

func (p Position) String() string { return fmt.Sprint(p.Log, "/", p.Sequence, "/", p.Time) }

// parsePosition is the inverse of String. It returns the zero value for any other text.
func parsePosition(text string) Position {
	var p Position
	if _, err := fmt.Sscan(strings.ReplaceAll(text, "/", " "), &p.Log, &p.Sequence, &p.Time); err != nil {
		return Position{}
	}
	return p
}

// Progress is a position, with how far the log had copied each source by then.
type Progress struct {
	Position
	Sources map[string]Copied `json:"sources,omitempty"`
}

// Copied is the last message that came from a source.
type Copied struct {
	// Sequence is the message's sequence in the source.
	Sequence uint64 `json:"sequence"`
	// At is the sequence of its copy in the log.
	At uint64 `json:"at"`
}

// Advance moves past a message. It changes the map of sources in place.
func (p *Progress) Advance(message stream.Message) {
	p.Sequence = message.Sequence
	p.Time = message.Time.UnixNano()

	source, sequence := sourceOf(message)
	if sequence == 0 {
		return
	}
	if p.Sources == nil {
		p.Sources = map[string]Copied{}
	}
	p.Sources[source] = Copied{Sequence: sequence, At: message.Sequence}
}
