package wire

import (
	"bytes"
	"cmp"
	"encoding/json"
	"strconv"
	"strings"
	"time"

	"github.com/relsync/relsync/internal/core/message"
	"github.com/relsync/relsync/internal/core/rawjson"
	"github.com/relsync/relsync/internal/core/text"
)

// Open prepares any message for mappings. It takes a CloudEvent out of its envelope, and unlike
// Decode it does not interpret the type or the data. What is wrong is in the result's errors.
func Open(subject string, header map[string][]string, payload []byte) *message.Message {
	headers := newHeaders(header)
	m := &message.Message{Subject: subject, Header: header, TraceParent: headers["traceparent"]}
	if headers.isBinaryMode() {
		m.Attributes = binaryAttributes(headers)
		binaryEnvelope(headers, payload).open(m)
		return m
	}

	m.Data, m.DataErr = readJSON("the payload", payload)
	body := &foldedObject{members: rawjson.ParseObject(m.Data)}
	if !body.has("specversion") {
		return m
	}
	m.Attributes = structuredAttributes(body.members)
	e, err := structuredEnvelope(body)
	e.open(m)
	if err != nil {
		m.Err = err
	}
	return m
}

// readJSON returns data as valid JSON with no space around it. Empty data is not an error.
func readJSON(what string, data []byte) (json.RawMessage, error) {
	data = bytes.TrimSpace(text.Decode(data))
	if len(data) == 0 {
		return data, nil
	}
	if err := checkSyntax(what, data); err != nil {
		return nil, err
	}
	return data, nil
}

func binaryAttributes(h headers) message.Attributes {
	return func(each func(string, json.RawMessage)) {
		for header := range h {
			if name, found := strings.CutPrefix(header, attributePrefix); found {
				value, _ := json.Marshal(h.attribute(name))
				each(name, value)
			}
		}
	}
}

func structuredAttributes(body rawjson.Object) message.Attributes {
	return func(each func(string, json.RawMessage)) {
		for _, m := range body {
			isData := text.FoldsTo(m.Key, "data") || text.FoldsTo(m.Key, "database64")
			if !isData && !rawjson.IsNull(m.Value) {
				each(strings.ToLower(m.Key), m.Value)
			}
		}
	}
}

// open fills in m from a CloudEvent.
func (e envelope) open(m *message.Message) {
	m.Enveloped = true
	m.Type = e.eventType
	m.Source = e.source
	m.Sequence = e.sequence
	m.Actor = e.actor
	m.TraceParent = cmp.Or(e.traceParent, m.TraceParent)
	m.Err = e.validate()
	m.Data, m.DataErr = e.jsonData()

	// Under mappings the time only tells copies apart, so one that cannot be read is no error.
	timestamp := e.time
	m.Time, _ = readTime(e.time)
	if !m.Time.IsZero() {
		timestamp = m.Time.UTC().Format(time.RFC3339Nano)
	}
	source := text.Unescape(e.source)
	id := text.Unescape(e.id)
	m.Identity = message.Hash(m.Data, source, id, e.eventType, e.subject, e.sequence)
	m.Stamped = message.Hash(nil, strconv.FormatUint(m.Identity, 36), timestamp)
}

// jsonData returns the event's data, and why mappings cannot use it.
func (e envelope) jsonData() (json.RawMessage, error) {
	data, err := e.data, e.dataErr
	switch {
	case e.dataIsJSON:
	case err == nil:
		data, err = readJSON("data", e.data)
	case !json.Valid(data):
		// The data of a bad event is still hashed, and that takes it for valid JSON.
		data = nil
	}
	if len(data) == 0 && e.dataRef != "" {
		err = malformed("its data is behind dataref, which relsync does not fetch")
	}
	return data, err
}
