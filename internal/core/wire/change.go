// Package wire decodes what producers publish. Decode reads an event of the convention
// as a Change, and Open opens any message for mappings. The formats are in docs/events.md.
package wire

import (
	"encoding/json"
	"errors"
	"fmt"
	"time"
)

// Change is one event, whichever format it came in.
type Change struct {
	Verb     Verb
	Resource string
	// Fields holds the event's fields under the names that the producer gave them.
	Fields map[string]json.RawMessage
	// Source and Sequence order events from one producer. Either may be empty.
	Source, Sequence string
	// Time is the producer's clock, or zero.
	Time time.Time
	// Actor is whoever caused the change, if the event says.
	Actor string
	// Fingerprint is equal for exact copies of one event, and 0 if copies cannot be told
	// from repeats. It is stored, so it stays the same across releases.
	Fingerprint uint64
	// TraceParent is the W3C trace context, or empty.
	TraceParent string
	// Identity is like Fingerprint, and is also equal for a copy that was stamped with a
	// new time on its way. A remove or a delete with a new time is a new event.
	Identity uint64
	// DataRef says where the data is, for an event that does not carry it.
	DataRef string
}

// Errors of Decode, to match with errors.Is.
var (
	ErrMalformed   = errors.New("malformed event")
	ErrUnknownVerb = errors.New("unknown verb")
)

func malformed(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrMalformed, fmt.Sprintf(format, args...))
}
