package wire

import (
	"bytes"
	"cmp"
	"encoding/base64"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"time"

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

// foldHeaders lowers header names. Of two spellings, the first in order wins.
func foldHeaders(header map[string][]string) map[string]string {
	if len(header) == 0 {
		return nil
	}
	keys := make([]string, 0, len(header))
	for key, values := range header {
		if len(values) > 0 {
			keys = append(keys, key)
		}
	}
	slices.Sort(keys)
	folded := make(map[string]string, len(keys))
	for _, key := range slices.Backward(keys) {
		folded[strings.ToLower(key)] = strings.TrimSpace(header[key][0])
	}
	return folded
}

func isBinaryMode(headers map[string]string) bool {
	_, versioned := headers["ce-specversion"]
	_, typed := headers["ce-type"]
	return (versioned || typed) && !strings.HasPrefix(strings.ToLower(headers["content-type"]), "application/cloudevents")
}

// headerAttribute takes both: the specification percent-encodes values and the Go SDK does not.
func headerAttribute(headers map[string]string, name string) string {
	value := unquoteHeader(headers["ce-"+name])
	if decoded, err := url.PathUnescape(value); err == nil && (name != "source" || decoded == value || types.ParseURIRef(decoded) != nil) {
		return decoded
	}
	return value
}

func binaryEnvelope(headers map[string]string, payload []byte) envelope {
	get := func(name string) string { return headerAttribute(headers, name) }
	return envelope{
		specVersion: get("specversion"), id: get("id"), source: get("source"), eventType: get("type"),
		subject: get("subject"), time: get("time"), sequence: get("sequence"),
		actor: get("authid"), traceParent: get("traceparent"), dataRef: get("dataref"), data: payload,
	}
}

// unquoteHeader undoes HTTP's quoting, which gateways pass on.
func unquoteHeader(value string) string {
	if len(value) < 2 || value[0] != '"' || value[len(value)-1] != '"' {
		return value
	}
	var plain []byte
	for i := 1; i < len(value)-1; i++ {
		if value[i] == '\\' && i < len(value)-2 {
			i++
		}
		plain = append(plain, value[i])
	}
	return string(plain)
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

// change reads all that it can even of a bad event, so that its dead letter can say what it would have revoked.
func (e envelope) change() (Change, error) {
	c := Change{Resource: e.subject, Source: e.source, Sequence: e.sequence, Actor: e.actor, TraceParent: e.traceParent}
	var verbErr, timeErr error
	c.Verb, verbErr = verbOfType(e.eventType)
	inner, dataErr := c.readData(e.data, e.parsed)
	// A revocation must not fail on what it does not need.
	if dataErr = cmp.Or(e.dataErr, dataErr); c.Verb == Delete && e.subject != "" && !errors.Is(dataErr, errConflict) {
		dataErr = nil
	}
	if c.Time, timeErr = parseTime("time", e.time, c.Verb); c.Time.IsZero() {
		c.Time = inner
	}
	switch err := cmp.Or(e.validate(), timeErr, dataErr); {
	case err != nil:
		return c, err
	case c.Verb == "":
		return c, verbErr
	case c.Resource == "":
		return c, malformed("it names no resource: set subject, or id in data")
	case len(c.Fields) == 0:
		c.DataRef = e.dataRef
	}
	moment := c.Time.UTC().Format(time.RFC3339Nano)
	c.Fingerprint = fingerprint(c.Fields, e.source, e.id, string(c.Verb), c.Resource, c.Sequence, moment)
	if !c.Verb.revokes() {
		moment = ""
	} else if c.Time.IsZero() {
		moment = e.time
	}
	c.Identity = identity(c.Fields, text.Unescape(e.source), text.Unescape(e.id), string(c.Verb), c.Resource, c.Sequence, moment)
	return c, nil
}

// errConflict marks an envelope and a change message that disagree.
var errConflict = errors.New("but the change message in data")

// readData takes the fields from a CloudEvent's data, which may be a change message with a time of its own.
func (c *Change) readData(payload []byte, parsed bool) (time.Time, error) {
	if payload = bytes.TrimSpace(text.Decode(payload)); len(payload) == 0 {
		return time.Time{}, nil
	}
	data, err := parseObject("data", payload, parsed)
	if err != nil {
		return time.Time{}, err
	}
	if !isChangeMessage(data) {
		if c.Fields = data.fields(); c.Resource == "" {
			c.Resource = data.text("id")
		}
		return time.Time{}, data.err
	}
	verb, _ := verbOfType(data.hint("eventtype"))
	inner, err := changeMessage(data, cmp.Or(c.Verb, verb))
	if c.Resource != "" && inner.Resource != "" && c.Resource != inner.Resource {
		return inner.Time, fmt.Errorf("%w: subject is %s, %w is about %s", ErrMalformed, text.Quote(c.Resource), errConflict, text.Quote(inner.Resource))
	}
	if c.Verb != "" && verb != "" && c.Verb != verb {
		return inner.Time, fmt.Errorf("%w: type says %s, %w says %s", ErrMalformed, c.Verb, errConflict, verb)
	}
	c.Verb, c.Resource, c.Fields = inner.Verb, cmp.Or(c.Resource, inner.Resource), inner.Fields
	c.Actor, c.TraceParent = cmp.Or(c.Actor, inner.Actor), cmp.Or(c.TraceParent, inner.TraceParent)
	return inner.Time, err
}
