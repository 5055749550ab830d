// Package events is the wire between services and relsync. Decode turns each
// supported format into one Change, and Publisher sends changes as CloudEvents.
// The formats are described in docs/events.md.
package events

import "github.com/relsync/relsync/internal/core/wire"

// Verb says what happened to a resource.
type Verb = wire.Verb

// The verbs.
const (
	Create = wire.Create
	Update = wire.Update
	Delete = wire.Delete
	Add    = wire.Add
	Remove = wire.Remove
)

// Change is one event, whichever format it came in.
type Change = wire.Change

// Errors of Decode, to match with errors.Is.
var (
	ErrMalformed   = wire.ErrMalformed
	ErrUnknownVerb = wire.ErrUnknownVerb
)

// Decode reads a NATS message: a CloudEvent in structured or binary mode, or an
// Infratographer change message. It never panics. With an error it still
// returns what it could read, so that the caller can name the resource.
func Decode(header map[string][]string, payload []byte) (Change, error) {
	return wire.Decode(header, payload)
}
