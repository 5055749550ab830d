package eventlog

import (
	"cmp"
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"github.com/nats-io/nats.go"

	"github.com/relsync/relsync/internal/core/correction"
	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/planner"
	"github.com/relsync/relsync/internal/core/wire"
	"github.com/relsync/relsync/internal/stores/stream"
)

// EntryVersion is the newest format of the messages that relsync itself appends.
// Commands and markers have not changed since format 1, and keep that number.
const EntryVersion = 2

// Kind is the last part of one of relsync's own subjects, beside the translator's origins.
type Kind string

// The kinds.
const (
	Policy     Kind = "policy"
	PolicyPart Kind = "policypart"
	// Remap says that the state is, from here on, what the policy makes of all that came before.
	Remap Kind = "remap"
	retry Kind = "retry"
	drop  Kind = "drop"
	// ordinary carries events when a source stream owns the change subjects.
	ordinary Kind = "event"
)

// Subject returns the subject for a kind of entry.
func (l *Log) Subject(kind Kind) string { return l.own(string(kind)) }

// Command is a change that relsync appends on someone's behalf.
type Command struct {
	Verb        wire.Verb                  `json:"verb"`
	Resource    string                     `json:"resource"`
	Fields      map[string]json.RawMessage `json:"fields,omitempty"`
	Relations   map[string][]string        `json:"relations,omitempty"`
	Actor       string                     `json:"actor,omitempty"`
	TraceParent string                     `json:"traceparent,omitempty"`
	// AsOf, in an import or a reconcile, is the sequence at which SpiceDB or the source held this.
	AsOf       uint64                 `json:"as_of,omitempty"`
	Correction *correction.Correction `json:"correction,omitempty"`
}

// Marker asks for a dead letter to be retried or dropped.
type Marker struct {
	Sequence uint64 `json:"sequence"`
	// After is the sequence of the attempt that the operator saw fail. Of two
	// markers that race, it lets the log alone say which one counts.
	After uint64 `json:"after"`
	Drop  bool   `json:"-"`
	By    string `json:"-"`
	Note  string `json:"note,omitempty"`
}

type entry struct {
	Version int    `json:"version"`
	By      string `json:"by,omitempty"`
	*Command
	*Marker
}

// Event returns the command as the translator takes it.
func (c Command) Event(origin planner.Origin) planner.Event {
	return planner.Event{
		Change:    wire.Change{Verb: c.Verb, Resource: c.Resource, Fields: c.Fields, Actor: c.Actor, TraceParent: c.TraceParent},
		Relations: c.Relations, Origin: origin, Position: c.AsOf, Correction: c.Correction,
	}
}

// SetField sets a field of a command.
func SetField[V string | []string | map[string]string](c *Command, name string, value V) {
	if c.Fields == nil {
		c.Fields = map[string]json.RawMessage{}
	}
	c.Fields[name], _ = json.Marshal(value)
}

func (l *Log) ownMessage(kind Kind, e entry) *nats.Msg {
	e.Version = max(e.Version, 1)
	data, _ := json.Marshal(e)
	return &nats.Msg{Subject: l.Subject(kind), Data: data}
}

// RemapMessage returns the message that appends a remap.
func (l *Log) RemapMessage(by string) *nats.Msg {
	return l.ownMessage(Remap, entry{Version: EntryVersion, By: by})
}

// CommandMessage returns the message that appends a command.
func (l *Log) CommandMessage(origin planner.Origin, c Command) *nats.Msg {
	if c.Correction != nil || origin == planner.Reconciled {
		return l.ownMessage(Kind(origin), entry{Version: EntryVersion, Command: &c})
	}
	return l.ownMessage(Kind(origin), entry{Command: &c})
}

// MarkerMessage returns the message that appends a marker.
func (l *Log) MarkerMessage(m Marker) *nats.Msg {
	if m.Drop {
		return l.ownMessage(drop, entry{By: m.By, Marker: &m})
	}
	return l.ownMessage(retry, entry{By: m.By, Marker: &m})
}

// subjectHeader gives the subject that mappings see, for an event on relsync's own.
const subjectHeader = "Relsync-Subject"

// EventMessage returns the message that appends an event as a service would. Its subject may be empty.
func (l *Log) EventMessage(subject string, payload []byte) *nats.Msg {
	if subject == "" && l.direct {
		return &nats.Msg{Subject: l.UsualSubject(payload), Data: payload}
	}
	return &nats.Msg{Subject: l.Subject(ordinary), Header: nats.Header{subjectHeader: {cmp.Or(subject, l.UsualSubject(payload))}}, Data: payload}
}

// UsualSubject returns the one on which the convention publishes an event.
func (l *Log) UsualSubject(payload []byte) string {
	change, _ := wire.Decode(nil, payload)
	return names.ChangeSubject(l.config.Prefix, string(change.Verb), change.Resource)
}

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
