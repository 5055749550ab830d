package wire

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/relsync/relsync/internal/core/text"
)

// errConflict marks an envelope that disagrees with the change message in its data. Its text is
// the middle of the sentence that says so.
var errConflict = errors.New("but the change message in data")

// change reads a CloudEvent by the convention. It reads all that it can even of a bad event, so
// that the dead letter can say what the event would have revoked.
func (e envelope) change() (Change, error) {
	verb, verbErr := verbOfType(e.eventType)
	c := Change{
		Verb:        verb,
		Resource:    e.subject,
		Source:      e.source,
		Sequence:    e.sequence,
		Actor:       e.actor,
		TraceParent: e.traceParent,
	}

	dataErr := e.readData(&c)
	if e.dataErr != nil {
		dataErr = e.dataErr
	}
	// A revocation must not fail on what it does not need.
	needsNoData := c.Verb == Delete && e.subject != ""
	if needsNoData && !errors.Is(dataErr, errConflict) {
		dataErr = nil
	}

	// The envelope's time outranks that of a change message in the data.
	envelopeTime, timeErr := parseTime("time", e.time, c.Verb)
	if !envelopeTime.IsZero() {
		c.Time = envelopeTime
	}

	envelopeErr := e.validate()
	if err := cmp.Or(envelopeErr, timeErr, dataErr); err != nil {
		return c, err
	}
	// The type need not end in a verb if the data has supplied one.
	if c.Verb == "" {
		return c, verbErr
	}
	if c.Resource == "" {
		return c, malformed("it names no resource: set subject, or id in data")
	}
	if len(c.Fields) == 0 {
		c.DataRef = e.dataRef
	}
	e.setHashes(&c)
	return c, nil
}

// setHashes fills in the Fingerprint and Identity of a valid change.
func (e envelope) setHashes(c *Change) {
	verb := string(c.Verb)
	timestamp := c.Time.UTC().Format(time.RFC3339Nano)
	c.Fingerprint = fingerprint(c.Fields, e.source, e.id, verb, c.Resource, c.Sequence, timestamp)

	switch {
	case !c.Verb.revokes():
		// Some senders stamp a new time on each retry, and a retry must not grant again.
		timestamp = ""
	case c.Time.IsZero():
		// A revocation with a new time is a new event, even if that time cannot be read.
		timestamp = e.time
	}
	source := text.Unescape(e.source)
	id := text.Unescape(e.id)
	c.Identity = identity(c.Fields, source, id, verb, c.Resource, c.Sequence, timestamp)
}

// readData adds what the event's data says to c. The data is either the fields themselves, or a
// change message.
func (e envelope) readData(c *Change) error {
	payload := bytes.TrimSpace(text.Decode(e.data))
	if len(payload) == 0 {
		return nil
	}
	if !e.dataIsJSON {
		if err := checkSyntax("data", payload); err != nil {
			return err
		}
	}
	members, err := parseObject("data", payload)
	if err != nil {
		return err
	}
	data := &foldedObject{members: members}
	if isChangeMessage(data) {
		return mergeChangeMessage(c, data)
	}
	c.Fields = members.Map()
	if c.Resource == "" {
		c.Resource = data.text("id")
	}
	return data.err
}

// mergeChangeMessage fills in what the envelope left out of c, from the change message in its
// data. Where both name a resource or a verb, they must agree.
func mergeChangeMessage(c *Change, data *foldedObject) error {
	innerVerb, _ := verbOfType(data.lenientText("eventtype"))
	inner, err := readChangeMessage(data, cmp.Or(c.Verb, innerVerb))
	c.Time = inner.Time
	if c.Resource != "" && inner.Resource != "" && c.Resource != inner.Resource {
		return fmt.Errorf("%w: subject is %s, %w is about %s",
			ErrMalformed, text.Quote(c.Resource), errConflict, text.Quote(inner.Resource))
	}
	if c.Verb != "" && innerVerb != "" && c.Verb != innerVerb {
		return fmt.Errorf("%w: type says %s, %w says %s", ErrMalformed, c.Verb, errConflict, innerVerb)
	}
	c.Verb = inner.Verb
	c.Fields = inner.Fields
	c.Resource = cmp.Or(c.Resource, inner.Resource)
	c.Actor = cmp.Or(c.Actor, inner.Actor)
	c.TraceParent = cmp.Or(c.TraceParent, inner.TraceParent)
	return err
}
