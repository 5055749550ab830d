package wire

import (
	"cmp"
	"encoding/json"
	"strings"

	"github.com/relsync/relsync/internal/core/text"
)

// isChangeMessage tells an Infratographer change message in a CloudEvent's data from plain fields.
func isChangeMessage(data *foldedObject) bool {
	if data.has("subjectfields") || data.has("fieldchanges") {
		return true
	}
	return data.has("eventtype") && (data.has("subjectid") || data.has("subjecturn"))
}

// decodeBareChangeMessage reads a change message that has no envelope.
func decodeBareChangeMessage(body *foldedObject) (Change, error) {
	verb, verbErr := verbOfType(body.text("eventtype"))
	c, err := readChangeMessage(body, verb)
	if err != nil {
		return c, err
	}
	if c.Resource == "" {
		return c, malformed("it names no resource: set subjectID")
	}
	if verbErr != nil {
		return c, verbErr
	}
	// Without a timestamp, an equal body may well be the same change made again.
	if hasTimestamp(body) {
		content := body.members.Map()
		c.Fingerprint = fingerprint(content)
		c.Identity = identity(content)
	}
	return c, nil
}

// hasTimestamp counts a timestamp that cannot be read, because that still tells events apart. It
// does not count the zero time, which is what a Go producer sends when it sets none.
func hasTimestamp(body *foldedObject) bool {
	timestamp, ok := readTime(body.timeText("timestamp"))
	return !ok || !timestamp.IsZero()
}

// readChangeMessage reads all but the verb, which the caller has chosen. With an error it still
// returns what it could read.
//
// It ignores previousValue, which can be <unknown>, and additionalSubjects, which mixes owners and
// children.
func readChangeMessage(body *foldedObject, verb Verb) (Change, error) {
	c := Change{Verb: verb, Resource: changedResource(body), Actor: body.lenientText("actorid")}
	// A delete needs only what has been read so far, and must not fail on the rest.
	deleteErr := body.err

	var trace struct{ TraceParent string }
	if json.Unmarshal(body.get("tracecontext"), &trace) == nil {
		c.TraceParent = trace.TraceParent
	}
	var timeErr, fieldsErr error
	c.Time, timeErr = parseTime("timestamp", body.timeText("timestamp"), verb)
	c.Fields, fieldsErr = changedFields(body)
	if verb == Delete {
		return c, deleteErr
	}
	return c, cmp.Or(timeErr, fieldsErr, body.err)
}

// changedResource returns subjectID, or else the last part of the older subjectURN.
func changedResource(body *foldedObject) string {
	if id := body.text("subjectid"); id != "" {
		return id
	}
	urn := body.text("subjecturn")
	return urn[strings.LastIndexByte(urn, ':')+1:]
}

// changedFields merges the three places in which a change message can have fields. A value in
// fieldChanges replaces one in subjectFields, which replaces one in the older fields.
func changedFields(body *foldedObject) (map[string]json.RawMessage, error) {
	fields := map[string]json.RawMessage{}
	// spellings has the name under which each folded name is in fields.
	spellings := map[string]string{}
	set := func(name string, value json.RawMessage) {
		folded := text.Fold(name)
		if earlier, taken := spellings[folded]; taken {
			delete(fields, earlier)
		}
		fields[name] = value
		spellings[folded] = name
	}

	for _, key := range []string{"fields", "subjectFields"} {
		raw := body.get(text.Fold(key))
		if raw == nil {
			continue
		}
		members, err := parseObject(key, raw)
		if err != nil {
			return nil, err
		}
		for _, m := range members {
			set(m.Key, m.Value)
		}
	}

	var changes []fieldChange
	if raw := body.get("fieldchanges"); raw != nil {
		if err := json.Unmarshal(raw, &changes); err != nil {
			return nil, malformed("fieldChanges must be a list of objects with field and currentValue")
		}
	}
	for _, change := range changes {
		set(change.Field, change.value())
	}
	return fields, nil
}

// fieldChange is an element of fieldChanges.
type fieldChange struct {
	Field             string
	CurrentValue      json.RawMessage
	CurrentValueSnake json.RawMessage `json:"current_value"`
}

// value returns null for a change that has no current value, so that the field is cleared.
func (c fieldChange) value() json.RawMessage {
	switch {
	case c.CurrentValue != nil:
		return c.CurrentValue
	case c.CurrentValueSnake != nil:
		return c.CurrentValueSnake
	}
	return json.RawMessage("null")
}
