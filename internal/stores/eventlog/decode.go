package eventlog

import (
	"cmp"
	"encoding/json"
	"fmt"
	"strings"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/planner"
	"github.com/relsync/relsync/internal/core/wire"
	"github.com/relsync/relsync/internal/stores/stream"
)

// Decoded is a message of the log. It has one of Kind, Marker and Event.
type Decoded struct {
	// Kind is Policy, PolicyPart or Remap. The caller reads such an entry itself.
	Kind Kind
	// Version is the format of such an entry.
	Version int
	Marker  *Marker
	// Event is a service's event or a command. It has an Err if the message is neither.
	Event planner.Event
}

// Decode reads a message of the log. Only relsync's own subjects can give anything but a service's
// event. The only error is for an entry from a newer release, which must stop the reader.
func (l *Log) Decode(message stream.Message) (Decoded, error) {
	rest, isOwn := strings.CutPrefix(message.Subject, l.ownPrefix)
	kind := Kind(rest)
	switch {
	case !isOwn:
		return decodeEvent(message, message.Subject), nil
	case kind == eventKind:
		subject := cmp.Or(message.Header.Get(subjectHeader), message.Subject)
		return decodeEvent(message, subject), nil
	case message.Header.Get(sourceHeader) != "":
		// A source can rename subjects on the way, so a copy is never trusted as relsync's own.
		return decodeEvent(message, message.Subject), nil
	}
	return decodeEntry(message, kind)
}

// decodeEvent leaves the payload unread, because only the policy knows how to read it.
func decodeEvent(message stream.Message, subject string) Decoded {
	return Decoded{Event: planner.Event{
		Position: message.Sequence,
		Logged:   message.Time,
		Message:  &planner.Message{Subject: subject, Header: message.Header, Data: message.Data},
	}}
}

func decodeEntry(message stream.Message, kind Kind) (Decoded, error) {
	var e entry
	err := json.Unmarshal(message.Data, &e)
	// The version comes first, because a newer format need not fit this one's fields.
	if e.Version > EntryVersion {
		return Decoded{}, fmt.Errorf("message %d of the log has format %d and this relsync reads %d: %w",
			message.Sequence, e.Version, EntryVersion, names.ErrNewerFormat)
	}
	readable := err == nil && e.Version >= firstVersion
	if !readable {
		return malformed(message), nil
	}

	switch kind {
	case Policy, PolicyPart, Remap:
		if e.Version > firstVersion {
			return Decoded{Kind: kind, Version: e.Version}, nil
		}
	case retryKind, dropKind:
		marker := e.Marker
		// A marker can only be about an earlier message.
		if marker != nil && marker.Sequence < message.Sequence {
			marker.Drop = kind == dropKind
			marker.By = e.By
			return Decoded{Marker: marker}, nil
		}
	case Kind(planner.Requested), Kind(planner.Guarded), Kind(planner.Imported), Kind(planner.Reconciled):
		if e.Command != nil {
			return decodeCommand(message, e.Command, planner.Origin(kind)), nil
		}
	}
	return malformed(message), nil
}

func decodeCommand(message stream.Message, command *Command, origin planner.Origin) Decoded {
	event := command.Event(origin)
	event.Logged = message.Time
	// A request takes effect where it stands in the log. The others keep their AsOf.
	if origin == planner.Requested || origin == planner.Guarded {
		event.Position = message.Sequence
	}
	// The time of a delete decides whether a later create is older than it. A reconcile
	// only knows that its change happened at some time before, so it gives no time.
	if origin != planner.Reconciled {
		event.Time = message.Time
	}
	return Decoded{Event: event}
}

// malformed returns an event that will be rejected, for a stray message on relsync's own subjects.
func malformed(message stream.Message) Decoded {
	err := fmt.Errorf("%w: only relsync may publish on its own subjects, and this is none of its messages",
		wire.ErrMalformed)
	return Decoded{Event: planner.Event{Position: message.Sequence, Logged: message.Time, Err: err}}
}
