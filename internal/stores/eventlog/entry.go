package eventlog

import (
	"encoding/json"

	"github.com/relsync/relsync/internal/core/correction"
	"github.com/relsync/relsync/internal/core/planner"
	"github.com/relsync/relsync/internal/core/wire"
)

// Each entry that relsync appends carries the oldest format that can express it.
const (
	// firstVersion has markers, and the commands of the HTTP API and of an import.
	firstVersion = 1
	// SecondVersion adds policies, remaps and a reconcile's commands.
	SecondVersion = 2
	// EntryVersion is the newest format. It adds renames, and its remaps keep what was decided about retired tuples.
	EntryVersion = 3
)

// Kind is the last token of the subject of one of relsync's own entries.
// A command has no constant here, because its kind is its planner.Origin.
type Kind string

const (
	// Policy puts a policy in force.
	Policy Kind = "policy"
	// PolicyPart holds part of a policy that is too large for one message.
	PolicyPart Kind = "policypart"
	// Remap says that the state is, from here on, what the policy makes of all that came before.
	Remap Kind = "remap"

	retryKind Kind = "retry"
	dropKind  Kind = "drop"
	// eventKind carries a service's event that relsync appends itself. See EventMessage.
	eventKind Kind = "event"
)

// subjectHeader holds the subject that mappings see, in a message of the eventKind.
const subjectHeader = "Relsync-Subject"

// Subject returns the subject for a kind of entry.
func (l *Log) Subject(kind Kind) string { return l.ownPrefix + string(kind) }

// entry is the stored form of a command, a marker or a remap.
type entry struct {
	Version int `json:"version"`
	// By is who asked for a marker or a remap.
	By string `json:"by,omitempty"`
	*Command
	*Marker
}

// Marker asks for a dead letter to be retried or dropped.
type Marker struct {
	// Sequence is that of the message that was rejected.
	Sequence uint64 `json:"sequence"`
	// After is the sequence of the attempt that the operator saw fail. If two operators
	// answer the same attempt, the log alone then shows that only the first marker counts.
	After uint64 `json:"after"`
	// Drop is stored as the entry's kind, and By in the entry around the marker.
	Drop bool   `json:"-"`
	By   string `json:"-"`
	Note string `json:"note,omitempty"`
}

// Command is a change that relsync appends on someone's behalf.
type Command struct {
	Verb        wire.Verb                  `json:"verb"`
	Resource    string                     `json:"resource"`
	Fields      map[string]json.RawMessage `json:"fields,omitempty"`
	Relations   map[string][]string        `json:"relations,omitempty"`
	Actor       string                     `json:"actor,omitempty"`
	TraceParent string                     `json:"traceparent,omitempty"`
	// AsOf is for an import or a reconcile, which reports what SpiceDB or a service held earlier.
	// It is where the log ended at that time. The command yields to the events after it.
	AsOf       uint64                 `json:"as_of,omitempty"`
	Correction *correction.Correction `json:"correction,omitempty"`
}

// Event returns the command as the planner takes it.
func (c Command) Event(origin planner.Origin) planner.Event {
	return planner.Event{
		Change: wire.Change{
			Verb:        c.Verb,
			Resource:    c.Resource,
			Fields:      c.Fields,
			Actor:       c.Actor,
			TraceParent: c.TraceParent,
		},
		Relations:  c.Relations,
		Origin:     origin,
		Position:   c.AsOf,
		Correction: c.Correction,
	}
}

// SetField sets a field of a command.
func SetField[V string | []string | map[string]string](c *Command, name string, value V) {
	if c.Fields == nil {
		c.Fields = map[string]json.RawMessage{}
	}
	c.Fields[name], _ = json.Marshal(value)
}
