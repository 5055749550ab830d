package wire

import (
	"encoding/base64"
	"strings"

	"github.com/cloudevents/sdk-go/v2/event"
	"github.com/cloudevents/sdk-go/v2/types"

	"github.com/relsync/relsync/internal/core/text"
)

// maxSequenceLength bounds what the ledger keeps for each relation.
const maxSequenceLength = 128

// envelope is a CloudEvent's attributes and data. The SDK validates it but does
// not parse it: its parser refuses some legal events and panics on some bad ones.
type envelope struct {
	specVersion, id, source, eventType string
	subject, time, sequence            string
	actor, traceParent, dataRef        string
	data                               []byte
	// parsed says that data came as JSON in the envelope.
	parsed bool
	// dataErr says why the data cannot be read, which a delete does not need.
	dataErr error
}

func binaryEnvelope(headers map[string]string, payload []byte) envelope {
	get := func(name string) string { return headerAttribute(headers, name) }
	return envelope{
		specVersion: get("specversion"), id: get("id"), source: get("source"), eventType: get("type"),
		subject: get("subject"), time: get("time"), sequence: get("sequence"),
		actor: get("authid"), traceParent: get("traceparent"), dataRef: get("dataref"), data: payload,
	}
}

func structuredEnvelope(body *object) (envelope, error) {
	e := envelope{
		specVersion: body.textOrNumber("specversion"), id: body.textOrNumber("id"), source: body.text("source"),
		eventType: body.text("type"), subject: body.text("subject"), time: timeText(body, "time"),
		sequence: body.textOrNumber("sequence"), actor: body.hint("authid"), traceParent: body.hint("traceparent"),
		dataRef: body.hint("dataref"), data: body.get("data"),
	}
	e.parsed = e.data != nil
	essential := body.err
	encoded := body.text("database64")
	if e.dataErr, body.err = body.err, essential; encoded != "" {
		if e.data != nil {
			e.dataErr = malformed("it has both data and data_base64")
			return e, body.err
		}
		var err error
		if e.data, err = base64.RawStdEncoding.DecodeString(strings.TrimRight(encoded, "=")); err != nil {
			e.data, e.dataErr = nil, malformed("data_base64: %v", err)
		}
	}
	return e, body.err
}

func (e envelope) validate() error {
	if e.specVersion != event.CloudEventsVersionV1 {
		return malformed("specversion is %s; only 1.0 is supported", text.Quote(e.specVersion))
	}
	source := types.ParseURIRef(e.source)
	if source == nil {
		return malformed("source %s is missing or is not a URI reference", text.Quote(e.source))
	}
	problems := event.EventContextV1{ID: e.id, Source: *source, Type: e.eventType}.Validate()
	for _, attribute := range []string{"id", "source", "type"} {
		if problem := problems[attribute]; problem != nil {
			return malformed("%s: %v", attribute, problem)
		}
	}
	if len(e.sequence) > maxSequenceLength {
		return malformed("sequence is longer than %d bytes", maxSequenceLength)
	}
	return nil
}
