package eventlog

import (
	"encoding/json"

	"github.com/nats-io/nats.go"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/planner"
	"github.com/relsync/relsync/internal/core/wire"
)

func (l *Log) entryMessage(kind Kind, e entry) *nats.Msg {
	data, _ := json.Marshal(e)
	return &nats.Msg{Subject: l.Subject(kind), Data: data}
}

// RemapMessage returns the message that appends a remap.
func (l *Log) RemapMessage(by string) *nats.Msg {
	return l.entryMessage(Remap, entry{Version: EntryVersion, By: by})
}

// CommandMessage returns the message that appends a command.
func (l *Log) CommandMessage(origin planner.Origin, c Command) *nats.Msg {
	version := firstVersion
	if c.Correction != nil || origin == planner.Reconciled {
		version = SecondVersion
	}
	return l.entryMessage(Kind(origin), entry{Version: version, Command: &c})
}

// MarkerMessage returns the message that appends a marker.
func (l *Log) MarkerMessage(m Marker) *nats.Msg {
	kind := retryKind
	if m.Drop {
		kind = dropKind
	}
	return l.entryMessage(kind, entry{Version: firstVersion, By: m.By, Marker: &m})
}

// EventMessage returns the message that appends an event as if a service had published it on
// a subject. An empty subject stands for the event's UsualSubject.
//
// Unless the log is known to capture that subject, the event goes on one of relsync's own, and
// names the other in a header. Otherwise it could end up in someone else's stream, or in none.
func (l *Log) EventMessage(subject string, payload []byte) *nats.Msg {
	if subject == "" {
		subject = l.UsualSubject(payload)
		if l.capturesChanges {
			return &nats.Msg{Subject: subject, Data: payload}
		}
	}
	return &nats.Msg{
		Subject: l.Subject(eventKind),
		Header:  nats.Header{subjectHeader: {subject}},
		Data:    payload,
	}
}

// UsualSubject returns the subject on which the convention publishes an event.
func (l *Log) UsualSubject(payload []byte) string {
	// An event that cannot be read gets a subject too, so that it can become a dead letter.
	change, _ := wire.Decode(nil, payload)
	return names.ChangeSubject(l.config.Prefix, string(change.Verb), change.Resource)
}
