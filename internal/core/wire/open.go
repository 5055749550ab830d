package wire

import (
	"bytes"
	"cmp"
	"encoding/json"
	"strconv"
	"strings"
	"time"

	"github.com/relsync/relsync/internal/core/message"
	"github.com/relsync/relsync/internal/core/text"
)

// Open is Decode for mappings, in relsync's own packages. It opens the envelope, and reads no meaning into what is inside.
func Open(subject string, header map[string][]string, payload []byte) *message.Message {
	headers := foldHeaders(header)
	m := &message.Message{Subject: subject, Header: header, TraceParent: headers["traceparent"]}
	if isBinaryMode(headers) {
		m.Attributes = func(each func(string, json.RawMessage)) {
			for name := range headers {
				if name, found := strings.CutPrefix(name, "ce-"); found {
					value, _ := json.Marshal(headerAttribute(headers, name))
					each(name, value)
				}
			}
		}
		binaryEnvelope(headers, payload).open(m)
		return m
	}
	if m.Data, m.DataErr = validJSON("the payload", payload); len(m.Data) == 0 || m.Data[0] != '{' {
		return m
	}
	if body, _ := parseObject("the payload", m.Data, true); body.has("specversion") {
		m.Attributes = func(each func(string, json.RawMessage)) {
			for _, member := range body.members {
				if member.folded != "data" && member.folded != "database64" && string(member.value) != "null" {
					each(strings.ToLower(member.key), member.value)
				}
			}
		}
		e, err := structuredEnvelope(body)
		e.open(m)
		m.Err = cmp.Or(err, m.Err)
	}
	return m
}

func validJSON(what string, data []byte) (json.RawMessage, error) {
	if data = bytes.TrimSpace(text.Decode(data)); len(data) == 0 || json.Valid(data) {
		return data, nil
	}
	_, err := parseObject(what, data, false)
	return nil, err
}

// open takes a time that it cannot read as none: under mappings it only tells copies apart.
func (e envelope) open(m *message.Message) {
	m.Enveloped, m.Type, m.Source, m.Sequence, m.Actor = true, e.eventType, e.source, e.sequence, e.actor
	m.TraceParent, m.Err = cmp.Or(e.traceParent, m.TraceParent), e.validate()
	if m.Data, m.DataErr = e.data, e.dataErr; !e.parsed && e.dataErr == nil {
		m.Data, m.DataErr = validJSON("data", e.data)
	}
	if len(m.Data) == 0 && e.dataRef != "" {
		m.DataErr = malformed("its data is behind dataref, which relsync does not fetch")
	}
	moment := e.time
	if m.Time, _ = parseTime("time", e.time, Delete); !m.Time.IsZero() {
		moment = m.Time.UTC().Format(time.RFC3339Nano)
	}
	m.Identity = message.Hash(m.Data, text.Unescape(e.source), text.Unescape(e.id), e.eventType, e.subject, e.sequence)
	m.Stamped = message.Hash(nil, strconv.FormatUint(m.Identity, 36), moment)
}
