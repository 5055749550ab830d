package wire

import (
	"github.com/relsync/relsync/internal/core/text"
)

// Decode reads a NATS message: a CloudEvent in structured or binary mode, or an
// Infratographer change message. It never panics. With an error it still
// returns what it could read, so that the caller can name the resource.
func Decode(header map[string][]string, payload []byte) (Change, error) {
	headers := foldHeaders(header)
	change, err := decode(headers, payload)
	if change.TraceParent == "" {
		change.TraceParent = headers["traceparent"]
	}
	return change, err
}

func decode(headers map[string]string, payload []byte) (Change, error) {
	if isBinaryMode(headers) {
		return binaryEnvelope(headers, payload).change()
	}
	body, err := parseObject("the payload", text.Decode(payload), false)
	if err != nil {
		return Change{}, err
	}
	switch {
	case body.has("specversion"):
		envelope, err := structuredEnvelope(body)
		if err != nil {
			change, _ := envelope.change()
			return Change{Verb: change.Verb, Resource: change.Resource, Fields: change.Fields}, err
		}
		return envelope.change()
	case body.has("eventtype"), body.has("subjectid"), body.has("subjecturn"):
		return bareChangeMessage(body)
	}
	return Change{}, malformed("it has neither specversion, as a CloudEvent does, nor subjectID and eventType, as a change message does")
}
