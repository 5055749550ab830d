// Package events is the wire between services and relsync. Decode turns each
// supported format into one Change, and Publisher sends changes as CloudEvents.
// The formats are described in docs/events.md.
package events

import (
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/relsync/relsync/internal/core/text"
)

// Verb says what happened to a resource.
type Verb string

// The verbs.
const (
	Create Verb = "create"
	Update Verb = "update"
	Delete Verb = "delete"
	Add    Verb = "add"
	Remove Verb = "remove"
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

// revokes reports whether the verb can only take away.
func (v Verb) revokes() bool { return v == Delete || v == Remove }

// Errors of Decode, to match with errors.Is.
var (
	ErrMalformed   = errors.New("malformed event")
	ErrUnknownVerb = errors.New("unknown verb")
)

func malformed(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrMalformed, fmt.Sprintf(format, args...))
}

// parseVerb reads the last part of an event type, before an optional .vN.
func parseVerb(eventType string) (Verb, error) {
	name := strings.ToLower(strings.TrimSpace(eventType))
	if bare := strings.TrimRight(name, "0123456789"); bare != name && strings.HasSuffix(bare, ".v") {
		name = strings.TrimSuffix(bare, ".v")
	}
	switch name[strings.LastIndexByte(name, '.')+1:] {
	case "create", "created":
		return Create, nil
	case "update", "updated":
		return Update, nil
	case "delete", "deleted":
		return Delete, nil
	case "add", "added":
		return Add, nil
	case "remove", "removed":
		return Remove, nil
	}
	return "", fmt.Errorf("%w in %s: it must end in create, update, delete, add or remove", ErrUnknownVerb, text.Quote(eventType))
}
