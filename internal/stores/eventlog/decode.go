package eventlog

import (
	"cmp"
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/planner"
	"github.com/relsync/relsync/internal/core/wire"
	"github.com/relsync/relsync/internal/stores/stream"
)

// Decoded is a message of the log: one of the Kinds that the other packages read, a marker, or else an event.
type Decoded struct {
	Kind   Kind
	Marker *Marker
	Event  planner.Event
}

// Decode reads a message of the log. Only relsync's own subjects can give anything but a
// service's event. The error is for a format from a newer release, which must stop the reader.
func (l *Log) Decode(message stream.Message) (Decoded, error) {
	event := planner.Event{Position: message.Sequence, Logged: message.Time}
	rest, own := strings.CutPrefix(message.Subject, l.ownPrefix)
	kind, origin := Kind(rest), planner.Origin(rest)
	if !own || kind == ordinary || message.Header.Get(sourceHeader) != "" {
		event.Message = &planner.Message{Subject: message.Subject, Header: message.Header, Data: message.Data}
		if own && kind == ordinary {
			event.Message.Subject = cmp.Or(message.Header.Get(subjectHeader), message.Subject)
		}
		return Decoded{Event: event}, nil
	}
	var e entry
	readable := json.Unmarshal(message.Data, &e) == nil
	switch {
	case e.Version > EntryVersion:
		return Decoded{}, fmt.Errorf("message %d of the log has format %d and this relsync reads %d: %w", message.Sequence, e.Version, EntryVersion, names.ErrNewerFormat)
	case !readable, e.Version < 1:
	case e.Version > 1 && (kind == Policy || kind == PolicyPart || kind == Remap):
		return Decoded{Kind: kind}, nil
	case e.Marker != nil && e.Sequence < message.Sequence && (kind == retry || kind == drop):
		e.Drop, e.Marker.By = kind == drop, e.By
		return Decoded{Marker: e.Marker}, nil
	case e.Command != nil && slices.Contains([]planner.Origin{planner.Requested, planner.Guarded, planner.Imported, planner.Reconciled}, origin):
		event = e.Event(origin)
		if event.Logged = message.Time; origin == planner.Requested || origin == planner.Guarded {
			event.Position = message.Sequence
		}
		// A later create is judged against the time of a delete. What a reconcile says happened at some time before.
		if origin != planner.Reconciled {
			event.Time = message.Time
		}
		return Decoded{Event: event}, nil
	}
	event.Err = fmt.Errorf("%w: only relsync may publish on its own subjects, and this is none of its messages", wire.ErrMalformed)
	return Decoded{Event: event}, nil
}
