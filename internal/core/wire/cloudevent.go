package wire

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/relsync/relsync/internal/core/text"
)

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
