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

// envelope is a CloudEvent's attributes and data. The SDK validates it but does not parse it,
// because the SDK's parser refuses some legal events and panics on some bad ones.
type envelope struct {
	specVersion, id, source, eventType string
	subject, time, sequence            string
	actor, traceParent, dataRef        string

	data []byte
	// dataIsJSON says that data was part of a JSON envelope, so its syntax needs no second check.
	dataIsJSON bool
	// dataErr says why the data cannot be read. It is kept apart from errors in the attributes,
	// because a delete applies without its data.
	dataErr error
}

// binaryEnvelope reads a CloudEvent whose attributes are headers, and whose data is the payload.
func binaryEnvelope(h headers, payload []byte) envelope {
	return envelope{
		specVersion: h.attribute("specversion"),
		id:          h.attribute("id"),
		source:      h.attribute("source"),
		eventType:   h.attribute("type"),
		subject:     h.attribute("subject"),
		time:        h.attribute("time"),
		sequence:    h.attribute("sequence"),
		actor:       h.attribute("authid"),
		traceParent: h.attribute("traceparent"),
		dataRef:     h.attribute("dataref"),
		data:        payload,
	}
}

// structuredEnvelope reads a CloudEvent that is one JSON object. With an error it still returns
// what it could read.
func structuredEnvelope(body *foldedObject) (envelope, error) {
	e := envelope{
		specVersion: body.textOrNumber("specversion"),
		id:          body.textOrNumber("id"),
		source:      body.text("source"),
		eventType:   body.text("type"),
		subject:     body.text("subject"),
		time:        body.timeText("time"),
		sequence:    body.textOrNumber("sequence"),
		actor:       body.lenientText("authid"),
		traceParent: body.lenientText("traceparent"),
		dataRef:     body.lenientText("dataref"),
		data:        body.get("data"),
	}
	e.dataIsJSON = e.data != nil

	encoded, encodedErr := body.lookupText("database64") // That is data_base64, folded.
	e.dataErr = body.err
	if e.dataErr == nil {
		e.dataErr = encodedErr
	}
	if encoded != "" {
		e.setBase64Data(encoded)
	}
	return e, body.err
}

// setBase64Data takes the value of data_base64, with or without padding.
func (e *envelope) setBase64Data(encoded string) {
	if e.data != nil {
		e.dataErr = malformed("it has both data and data_base64")
		return
	}
	data, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(encoded, "="))
	if err != nil {
		e.dataErr = malformed("data_base64: %v", err)
		return
	}
	e.data = data
}

// validate checks the attributes.
func (e envelope) validate() error {
	if e.specVersion != event.CloudEventsVersionV1 {
		return malformed("specversion is %s; only 1.0 is supported", text.Quote(e.specVersion))
	}
	source := types.ParseURIRef(e.source)
	if source == nil {
		return malformed("source %s is missing or is not a URI reference", text.Quote(e.source))
	}
	problems := event.EventContextV1{ID: e.id, Source: *source, Type: e.eventType}.Validate()
	// The problems are a map, and the same event must always give the same error.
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
