package events

import (
	"bytes"
	"cmp"
	"encoding/base64"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/cloudevents/sdk-go/v2/event"
	"github.com/cloudevents/sdk-go/v2/types"

	"github.com/relsync/relsync/internal/text"
)

// maxSequenceLength bounds what the ledger keeps for each relation.
const maxSequenceLength = 128

// envelope is a CloudEvent's attributes and data. The SDK validates it but does
// not parse it: its parser refuses some legal events and panics on some bad ones.
type envelope struct {
	specVersion, id, source, eventType string
	subject, time, sequence            string
	actor, traceParent                 string
	data                               []byte
	// parsed says that data came as JSON in the envelope.
	parsed bool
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

func binaryEnvelope(headers map[string]string, payload []byte) envelope {
	// The specification percent-encodes values and the Go SDK does not.
	get := func(name string) string {
		value := headers["ce-"+name]
		if decoded, err := url.PathUnescape(value); err == nil {
			return decoded
		}
		return value
	}
	return envelope{
		specVersion: get("specversion"), id: get("id"), source: get("source"), eventType: get("type"),
		subject: get("subject"), time: get("time"), sequence: get("sequence"),
		actor: get("authid"), traceParent: get("traceparent"), data: payload,
	}
}

func structuredEnvelope(body *object) (envelope, error) {
	e := envelope{
		specVersion: body.textOrNumber("specversion"), id: body.textOrNumber("id"), source: body.text("source"),
		eventType: body.text("type"), subject: body.text("subject"), time: body.text("time"),
		sequence: body.textOrNumber("sequence"), actor: body.hint("authid"), traceParent: body.hint("traceparent"),
		data: body.get("data"),
	}
	e.parsed = e.data != nil
	if encoded := body.text("database64"); encoded != "" {
		if e.data != nil {
			return e, malformed("it has both data and data_base64")
		}
		var err error
		if e.data, err = base64.RawStdEncoding.DecodeString(strings.TrimRight(encoded, "=")); err != nil {
			return e, malformed("data_base64: %v", err)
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

func (e envelope) change() (Change, error) {
	c := Change{Resource: e.subject, Source: e.source, Sequence: e.sequence, Actor: e.actor, TraceParent: e.traceParent}
	if err := e.validate(); err != nil {
		return c, err
	}
	var err, verbErr error
	if c.Time, err = parseTime("time", e.time); err != nil {
		return c, err
	}
	c.Verb, verbErr = parseVerb(e.eventType)
	// A delete needs no data, and a revocation must not fail on what it does not need.
	if err := c.readData(e.data, e.parsed); err != nil && (c.Verb != Delete || e.subject == "" || c.Fields != nil) {
		return c, err
	}
	if c.Verb == "" {
		return c, verbErr
	}
	if c.Resource == "" {
		return c, malformed("it names no resource: set subject, or id in data")
	}
	c.Fingerprint = fingerprint(c.Fields, e.source, e.id, string(c.Verb), c.Resource, c.Sequence, c.Time.UTC().Format(time.RFC3339Nano))
	return c, nil
}

// readData takes the fields from a CloudEvent's data, which may be a change message.
func (c *Change) readData(payload []byte, parsed bool) error {
	if payload = bytes.TrimSpace(text.Decode(payload)); len(payload) == 0 {
		return nil
	}
	data, err := parseObject("data", payload, parsed)
	if err != nil {
		return err
	}
	c.Fields = data.fields()
	if !isChangeMessage(data) {
		if c.Resource == "" {
			c.Resource = data.text("id")
		}
		return data.err
	}
	inner, err := changeMessage(data)
	if err != nil {
		return err
	}
	verb, _ := parseVerb(data.text("eventtype"))
	if c.Resource != "" && inner.Resource != "" && c.Resource != inner.Resource {
		return malformed("subject is %s, but the change message in data is about %s", text.Quote(c.Resource), text.Quote(inner.Resource))
	}
	if c.Verb != "" && verb != "" && c.Verb != verb {
		return malformed("type says %s, but the change message in data says %s", c.Verb, verb)
	}
	c.Verb, c.Resource, c.Fields = cmp.Or(c.Verb, verb), cmp.Or(c.Resource, inner.Resource), inner.Fields
	c.Actor, c.TraceParent = cmp.Or(c.Actor, inner.Actor), cmp.Or(c.TraceParent, inner.TraceParent)
	if c.Time.IsZero() {
		c.Time = inner.Time
	}
	return nil
}

func parseTime(name, value string) (time.Time, error) {
	if value == "" {
		return time.Time{}, nil
	}
	parsed, err := time.Parse(time.RFC3339Nano, strings.ToUpper(value))
	if err != nil {
		return time.Time{}, malformed("%s %s is not an RFC 3339 time, such as 2026-01-05T10:00:00Z", name, text.Quote(value))
	}
	return parsed, nil
}
