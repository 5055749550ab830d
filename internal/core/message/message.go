// Package message is a message of any producer, as mappings see it: a CloudEvent, plain JSON, or a
// change to a table's row. wire.Open makes one.
package message

import (
	"encoding/json"
	"time"
)

// Message is a NATS message that has been taken out of its envelope, if it had one.
type Message struct {
	// Subject and Header are those of the NATS message.
	Subject string
	Header  map[string][]string
	// TraceParent is the W3C trace context, from the envelope or else from a header.
	TraceParent string
	// Data is a CloudEvent's data, or else the whole payload. DataErr says why it cannot be used.
	// If DataErr is nil, Data is valid JSON or empty.
	Data    json.RawMessage
	DataErr error

	// Enveloped marks a CloudEvent. The fields below are zero for any other message.
	Enveloped                     bool
	Type, Source, Sequence, Actor string
	Time                          time.Time
	Attributes                    Attributes
	// Identity is equal for copies of a CloudEvent, even if they were stamped with different times.
	Identity uint64
	// Stamped is equal only for copies that also have the same time.
	Stamped uint64
	// Err says what is wrong with the envelope.
	Err error
}

// Attributes calls each for every attribute and extension of a CloudEvent, with its name in lower
// case. It is a function so that they are only converted to JSON if something reads them.
type Attributes func(each func(name string, value json.RawMessage))

// attribute returns one of a CloudEvent's attributes, or nil.
func (m *Message) attribute(wanted string) json.RawMessage {
	if !m.Enveloped {
		return nil
	}
	var found json.RawMessage
	m.Attributes(func(name string, value json.RawMessage) {
		if name == wanted {
			found = value
		}
	})
	return found
}
