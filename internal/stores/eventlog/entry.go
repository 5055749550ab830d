package eventlog

import (
	"encoding/json"

	"github.com/relsync/relsync/internal/core/correction"
	"github.com/relsync/relsync/internal/core/planner"
	"github.com/relsync/relsync/internal/core/wire"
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

// subjectHeader gives the subject that mappings see, for an event on relsync's own.
const subjectHeader = "Relsync-Subject"
