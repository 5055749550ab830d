package eventlog

import (
	"cmp"
	"encoding/json"

	"github.com/nats-io/nats.go"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/planner"
	"github.com/relsync/relsync/internal/core/wire"
)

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
