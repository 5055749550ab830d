package wire

import "github.com/relsync/relsync/internal/core/text"

// Decode reads a NATS message: a CloudEvent in structured or binary mode, or an
// Infratographer change message. It never panics. With an error it still
// returns what it could read, so that the caller can name the resource.
func Decode(header map[string][]string, payload []byte) (Change, error) {
	headers := newHeaders(header)
	change, err := decode(headers, payload)
	if change.TraceParent == "" {
		change.TraceParent = headers["traceparent"]
	}
	return change, err
}

func decode(headers headers, payload []byte) (Change, error) {
	if headers.isBinaryMode() {
		return binaryEnvelope(headers, payload).change()
	}
	payload = text.Decode(payload)
	if err := checkSyntax("the payload", payload); err != nil {
		return Change{}, err
	}
	members, err := parseObject("the payload", payload)
	if err != nil {
		return Change{}, err
	}
	body := &foldedObject{members: members}
	switch {
	case body.has("specversion"):
		return decodeStructured(body)
	case body.has("eventtype"), body.has("subjectid"), body.has("subjecturn"):
		return decodeBareChangeMessage(body)
	}
	return Change{}, malformed("it has neither specversion, as a CloudEvent does, " +
		"nor subjectID and eventType, as a change message does")
}

// decodeStructured reads a CloudEvent whose attributes are in the payload.
func decodeStructured(body *foldedObject) (Change, error) {
	e, err := structuredEnvelope(body)
	if err != nil {
		// The attributes cannot be trusted, so keep only what says which access is at stake.
		partial, _ := e.change()
		return Change{Verb: partial.Verb, Resource: partial.Resource, Fields: partial.Fields}, err
	}
	return e.change()
}
