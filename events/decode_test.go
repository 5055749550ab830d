package events_test

import (
	"encoding/base64"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/relsync/relsync/events"
)

const (
	head   = `"specversion":"1.0","id":"1","source":"s","type":"com.example.lb.updated"`
	fields = `{"owner_id":"t-1"}`
)

func binaryHeader(pairs ...string) map[string][]string {
	header := map[string][]string{"Ce-Specversion": {"1.0"}, "CE-ID": {"1"}, "ce-source": {"s"}, "ce-Type": {"com.example.lb.updated"}}
	for i := 0; i < len(pairs); i += 2 {
		header[pairs[i]] = []string{pairs[i+1]}
	}
	return header
}

type message struct {
	header  map[string][]string
	payload string
}

func (m message) decode() (events.Change, error) { return events.Decode(m.header, []byte(m.payload)) }

// Every one of these is a copy of the same CloudEvent.
func copies() map[string]message {
	return map[string]message{
		"structured":        {nil, `{` + head + `,"subject":"lb-1","data":` + fields + `}`},
		"with content type": {binaryHeader("Content-Type", "application/cloudevents+json"), `{` + head + `,"subject":"lb-1","data":` + fields + `}`},
		"suffixed data":     {nil, `{` + head + `,"subject":"lb-1","datacontenttype":"application/x+json","data":` + fields + `}`},
		"base64":            {nil, `{` + head + `,"subject":"lb-1","data_base64":"` + base64.StdEncoding.EncodeToString([]byte(fields)) + `"}`},
		"BOM and key case":  {nil, "\uFEFF{" + head + `, "Subject": "lb-1", "DATA": { "owner_id": "t-1" }}`},
		"binary":            {binaryHeader("ce-subject", "lb-1", "content-type", "application/json"), fields},
		"percent-encoded":   {binaryHeader("ce-subject", "lb%2D1", "ce-datacontenttype", "application/json"), fields},
	}
}

func otherForms() map[string]message {
	change := `{"subjectID":"lb-1","eventType":"update","subjectFields":{"ownerId":"t-0"},"additionalSubjects":["t-9"],` +
		`"fieldChanges":[{"field":"owner_id","previousValue":"<unknown>","currentValue":"t-1"}]}`
	return map[string]message{
		"change message":    {nil, change},
		"in an envelope":    {nil, `{` + head + `,"data":` + change + `}`},
		"older spelling":    {nil, `{"subject_id":"lb-1","event_type":"UPDATED","fields":` + fields + `}`},
		"older still":       {nil, `{"subject_urn":"urn:infratographer:lb:lb-1","event_type":"update","fields":` + fields + `}`},
		"version in type":   {binaryHeader("ce-subject", "lb-1", "ce-Type", "lb.Update.V1"), fields},
		"verb only in data": {binaryHeader("ce-Type", "com.example.change"), change},
		"odd trace context": {nil, `{"subjectID":"lb-1","eventType":"update","traceContext":7,"actorID":7,"subjectFields":` + fields + `}`},
	}
}

func TestEveryFormGivesTheSameChange(t *testing.T) {
	for _, forms := range []map[string]message{copies(), otherForms()} {
		for name, m := range forms {
			c, err := m.decode()
			if got := fmt.Sprintf("%s %s %s", c.Verb, c.Resource, c.Fields); err != nil || got != `update lb-1 map[owner_id:"t-1"]` {
				t.Errorf("%s: got %s, %v", name, got, err)
			}
		}
	}
}

func TestFingerprints(t *testing.T) {
	// Ledgers hold fingerprints, so this value must never change.
	const want = 1201667123331401775
	for name, m := range copies() {
		if c, _ := m.decode(); c.Fingerprint != want {
			t.Errorf("%s: got %d", name, c.Fingerprint)
		}
	}
	if c, _ := (message{binaryHeader("ce-subject", "lb-1"), `{"owner_id":"t-2"}`}).decode(); c.Fingerprint == want {
		t.Error("other content under the same ID is not a copy")
	}
	for timestamp, has := range map[string]bool{"2026-01-05T10:00:00Z": true, "0001-01-01T00:00:00Z": false} {
		c, err := message{nil, `{"subjectID":"lb-1","eventType":"delete","timestamp":"` + timestamp + `"}`}.decode()
		if err != nil || (c.Fingerprint != 0) != has {
			t.Errorf("timestamp %s: got %d, %v", timestamp, c.Fingerprint, err)
		}
	}
}

func TestResourceTraceAndNeedlessData(t *testing.T) {
	c, err := message{nil, `{` + head + `,"traceparent":"00-a","sequence":7,"data":{"id":"lb-2"}}`}.decode()
	if err != nil || c.Resource != "lb-2" || c.TraceParent != "00-a" || c.Sequence != "7" {
		t.Errorf("got %+v, %v", c, err)
	}
	if c, _ = (message{nil, `{"subjectID":"lb-1","eventType":"add","traceContext":{"traceparent":"00-b"}}`}).decode(); c.TraceParent != "00-b" {
		t.Errorf("got %+v", c)
	}
	if c, err = (message{binaryHeader("ce-subject", "lb-1", "ce-Type", "deleted"), "gone"}).decode(); err != nil || c.Verb != events.Delete {
		t.Errorf("a delete should not fail on its data: %+v, %v", c, err)
	}
}

func TestErrorsNameTheCause(t *testing.T) {
	for payload, want := range map[string]string{
		``: "not JSON", `[]`: "not a JSON object", `null`: "neither specversion", `{"a":1}`: "neither specversion",
		`{"specversion":"0.3","id":"1"}`:                      "only 1.0",
		`{"specversion":"1.0","source":"s","type":"created"}`: "id:",
		`{"specversion":"1.0","id":"1","type":"created"}`:     "source",
		`{` + head + `}`: "names no resource",
		`{` + head + `,"subject":"a-1","Subject":"a-2"}`:                                 "two spellings",
		`{` + head + `,"subject":"a-1","data_base64":7}`:                                 "must be a string",
		`{` + head + `,"subject":"a-1","data_base64":"!"}`:                               "data_base64",
		`{` + head + `,"subject":"a-1","data":"text"}`:                                   "data is not a JSON object",
		`{` + head + `,"subject":"a-1","time":"noon"}`:                                   "RFC 3339",
		`{` + head + `,"subject":"a-1","data":{"subjectID":"a-2","eventType":"update"}}`: `is about "a-2"`,
		`{` + head + `,"data":{"subjectID":"a-2","eventType":"delete"}}`:                 "says delete",
		`{"subjectID":"a-1","eventType":"update","fieldChanges":{}}`:                     "fieldChanges",
		`{"eventType":"update"}`:                                                         "names no resource",
	} {
		if _, err := events.Decode(nil, []byte(payload)); !errors.Is(err, events.ErrMalformed) || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", payload, err, want)
		}
	}
	if c, err := events.Decode(nil, []byte(`{"subjectID":"a-1","eventType":"archive"}`)); !errors.Is(err, events.ErrUnknownVerb) || c.Resource != "a-1" {
		t.Errorf("got %+v, %v", c, err)
	}
}

func FuzzDecode(f *testing.F) {
	for _, forms := range []map[string]message{copies(), otherForms()} {
		for _, m := range forms {
			f.Add(m.header != nil, "lb-1", m.payload)
		}
	}
	f.Fuzz(func(t *testing.T, binary bool, subject, payload string) {
		m := message{nil, payload}
		if binary {
			m.header = binaryHeader("ce-subject", subject)
		}
		c, err := m.decode()
		if err == nil && (c.Verb == "" || c.Resource == "") || err != nil && !errors.Is(err, events.ErrMalformed) && !errors.Is(err, events.ErrUnknownVerb) {
			t.Fatalf("got %+v, %v", c, err)
		}
		if again, _ := m.decode(); fmt.Sprint(again) != fmt.Sprint(c) {
			t.Fatalf("first %+v, then %+v", c, again)
		}
	})
}

func TestWhatProducersReallySend(t *testing.T) {
	plain, _ := message{nil, `{"specversion":"1.0","id":"a%41","source":"/shop/50%25off","type":"updated","subject":"lb-1","time":"2017-01-01T00:00:00Z","data":` + fields + `}`}.decode()
	for name, pairs := range map[string][]string{
		"as the Go SDK sends it":    {},
		"as the specification says": {"ce-source", "/shop/50%2525off", "CE-ID", "a%2541"},
		"quoted":                    {"ce-source", `"/shop/50%25off"`, "ce-subject", `"lb\-1"`, "Ce-Specversion", `"1.0"`, "ce-Type", `"lb.updated"`},
		"a later version":           {"ce-Type", "lb.updated.v12"},
		"a leap second":             {"ce-time", "2016-12-31T23:59:60Z"},
		"a space":                   {"ce-time", "2017-01-01 00:00:00Z"},
		"an offset with no colon":   {"ce-time", "2017-01-01T00:00:00.000+0000"},
		"as Postgres prints it":     {"ce-time", "2017-01-01 02:00:00+02"},
	} {
		header := binaryHeader(append([]string{"ce-source", "/shop/50%25off", "CE-ID", "a%41", "ce-subject", "lb-1", "ce-time", "2017-01-01T00:00:00Z"}, pairs...)...)
		if c, err := (message{header, fields}).decode(); err != nil || c.Identity != plain.Identity || c.Identity == 0 || !c.Time.Equal(plain.Time) {
			t.Errorf("%s: got %+v, %v", name, c, err)
		}
	}
}

func TestIdentities(t *testing.T) {
	// The state holds identities, so this value must never change.
	const want = 3719545495824242633
	for name, m := range copies() {
		if c, _ := m.decode(); c.Identity != want {
			t.Errorf("%s: got %d", name, c.Identity)
		}
	}
	at := func(timestamp string) uint64 {
		c, _ := message{nil, `{"subjectID":"lb-1","eventType":"update","timestamp":"` + timestamp + `"}`}.decode()
		return c.Identity
	}
	if at("2026-01-05T10:00:00Z") == at("2026-01-05T10:00:01Z") {
		t.Error("a change message with a new timestamp is a new event")
	}
}

func TestADeleteNeedsOnlyItsResource(t *testing.T) {
	const envelope = `{"specversion":"1.0","id":"1","source":"s","type":"deleted","subject":"lb-1",`
	for _, payload := range []string{
		envelope + `"time":"noon"}`, envelope + `"time":1767607200}`, envelope + `"data_base64":"!"}`, envelope + `"data_base64":7}`,
		envelope + `"data":[]}`, envelope + `"data":{},"data_base64":"e30="}`, envelope + `"data":{"subjectID":"lb-1","eventType":"delete","timestamp":7,"fieldChanges":{}}}`,
		`{"subjectID":"lb-1","eventType":"delete","timestamp":"noon"}`, `{"subjectID":"lb-1","eventType":"delete","fieldChanges":"x","subjectFields":[]}`,
	} {
		if c, err := events.Decode(nil, []byte(payload)); err != nil || c.Verb != events.Delete || c.Resource != "lb-1" {
			t.Errorf("%s: got %+v, %v", payload, c, err)
		}
	}
}
