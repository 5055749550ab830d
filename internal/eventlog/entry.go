package eventlog

import (
	"encoding/json"
	"fmt"
	"strings"

	"github.com/nats-io/nats.go"

	"github.com/relsync/relsync/events"
	"github.com/relsync/relsync/internal/names"
	"github.com/relsync/relsync/internal/stream"
	"github.com/relsync/relsync/translator"
)

// entryVersion is the format of the messages that relsync itself appends.
const entryVersion = 1

// The last part of relsync's own subjects, beside the translator's origins.
const (
	retrySubject = "retry"
	dropSubject  = "drop"
	// eventSubject carries ordinary events when a source stream owns the change subjects.
	eventSubject = "event"
)

// Command is a change that relsync appends on someone's behalf.
type Command struct {
	Verb        events.Verb                `json:"verb"`
	Resource    string                     `json:"resource"`
	Fields      map[string]json.RawMessage `json:"fields,omitempty"`
	Relations   map[string][]string        `json:"relations,omitempty"`
	Actor       string                     `json:"actor,omitempty"`
	TraceParent string                     `json:"traceparent,omitempty"`
	// AsOf, in an import, is the sequence at which SpiceDB held these tuples.
	AsOf uint64 `json:"as_of,omitempty"`
}

// Marker asks for a dead letter to be retried or dropped.
type Marker struct {
	Sequence uint64 `json:"sequence"`
	// After is the sequence of the attempt that the operator saw fail. Of two
	// markers that race, it lets the log alone say which one counts.
	After uint64 `json:"after"`
	Drop  bool   `json:"-"`
}

type entry struct {
	Version int `json:"version"`
	*Command
	*Marker
}

// Event returns the command as the translator takes it.
func (c Command) Event(origin translator.Origin) translator.Event {
	return translator.Event{
		Change:    events.Change{Verb: c.Verb, Resource: c.Resource, Fields: c.Fields, Actor: c.Actor, TraceParent: c.TraceParent},
		Relations: c.Relations, Origin: origin, Position: c.AsOf,
	}
}

// SetField sets a field of a command.
func SetField[V string | []string | map[string]string](c *Command, name string, value V) {
	if c.Fields == nil {
		c.Fields = map[string]json.RawMessage{}
	}
	c.Fields[name], _ = json.Marshal(value)
}

func (l *Log) ownMessage(subject string, e entry) *nats.Msg {
	e.Version = entryVersion
	data, _ := json.Marshal(e)
	return &nats.Msg{Subject: l.own(subject), Data: data}
}

// CommandMessage returns the message that appends a command.
func (l *Log) CommandMessage(origin translator.Origin, c Command) *nats.Msg {
	return l.ownMessage(string(origin), entry{Command: &c})
}

// MarkerMessage returns the message that appends a marker.
func (l *Log) MarkerMessage(m Marker) *nats.Msg {
	if m.Drop {
		return l.ownMessage(dropSubject, entry{Marker: &m})
	}
	return l.ownMessage(retrySubject, entry{Marker: &m})
}

// MarkerSubjects returns the subjects that markers are on.
func (l *Log) MarkerSubjects() []string { return []string{l.own(retrySubject), l.own(dropSubject)} }

// EventMessage returns the message that appends an event as a service would.
func (l *Log) EventMessage(payload []byte) *nats.Msg {
	if !l.direct {
		return &nats.Msg{Subject: l.own(eventSubject), Data: payload}
	}
	change, _ := events.Decode(nil, payload)
	return &nats.Msg{Subject: names.ChangeSubject(l.config.Prefix, string(change.Verb), change.Resource), Data: payload}
}

// Decode reads a message of the log as a marker or else as an event. Only
// relsync's own subjects can give a marker or a command. The error is for a
// format from a newer release, which must stop the reader and not be skipped.
func (l *Log) Decode(message stream.Message) (translator.Event, *Marker, error) {
	event := translator.Event{Position: message.Sequence, Logged: message.Time}
	kind, own := strings.CutPrefix(message.Subject, l.own(""))
	if !own || kind == eventSubject || message.Header.Get(sourceHeader) != "" {
		event.Change, event.Err = events.Decode(message.Header, message.Data)
		return event, nil, nil
	}
	var e entry
	readable := json.Unmarshal(message.Data, &e) == nil
	origin := translator.Origin(kind)
	switch {
	case e.Version > entryVersion:
		return event, nil, fmt.Errorf("message %d of the log has format %d and this relsync reads %d: %w", message.Sequence, e.Version, entryVersion, names.ErrNewerFormat)
	case !readable, e.Version != entryVersion:
	case e.Marker != nil && e.Sequence < message.Sequence && (kind == retrySubject || kind == dropSubject):
		e.Drop = kind == dropSubject
		return event, e.Marker, nil
	case e.Command != nil && (origin == translator.Requested || origin == translator.Guarded || origin == translator.Imported):
		event = e.Event(origin)
		if event.Logged = message.Time; origin != translator.Imported {
			event.Position = message.Sequence
		}
		// A later create is judged against the time of a delete.
		event.Time = message.Time
		return event, nil, nil
	}
	event.Err = fmt.Errorf("%w: only relsync may publish on its own subjects, and this is none of its messages", events.ErrMalformed)
	return event, nil, nil
}
