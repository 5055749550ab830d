package wire

import (
	"cmp"
	"encoding/json"
	"strings"

	"github.com/relsync/relsync/internal/core/text"
)

func isChangeMessage(body *object) bool {
	return body.has("subjectfields") || body.has("fieldchanges") ||
		body.has("eventtype") && (body.has("subjectid") || body.has("subjecturn"))
}

// bareChangeMessage reads an Infratographer change message that has no envelope.
func bareChangeMessage(body *object) (Change, error) {
	verb, verbErr := verbOfType(body.text("eventtype"))
	c, err := changeMessage(body, verb)
	switch {
	case err != nil:
		return c, err
	case c.Resource == "":
		return c, malformed("it names no resource: set subjectID")
	case verbErr != nil:
		return c, verbErr
	}
	// Without a timestamp, an equal body may well be the same change made again.
	if _, unreadable := readTime(body, "timestamp", ""); !c.Time.IsZero() || unreadable != nil {
		c.Fingerprint = fingerprint(body.fields())
		c.Identity = identity(body.fields())
	}
	return c, nil
}

// changeMessage does not look at previousValue, which can be <unknown>, or
// additionalSubjects, which mixes owners and children.
func changeMessage(body *object, verb Verb) (Change, error) {
	c := Change{Verb: verb, Resource: body.text("subjectid"), Actor: body.hint("actorid")}
	if c.Resource == "" {
		urn := body.text("subjecturn")
		c.Resource = urn[strings.LastIndexByte(urn, ':')+1:]
	}
	var trace struct{ TraceParent string }
	essential := body.err
	if json.Unmarshal(body.get("tracecontext"), &trace) == nil {
		c.TraceParent = trace.TraceParent
	}
	var timeErr, fieldsErr error
	c.Time, timeErr = readTime(body, "timestamp", verb)
	if c.Fields, fieldsErr = changedFields(body); verb == Delete {
		return c, essential
	}
	return c, cmp.Or(timeErr, fieldsErr, body.err)
}

// changedFields lays fieldChanges over subjectFields, and those over the older fields.
func changedFields(body *object) (map[string]json.RawMessage, error) {
	fields, spelling := map[string]json.RawMessage{}, map[string]string{}
	set := func(name string, value json.RawMessage) {
		folded := text.Fold(name)
		if earlier, taken := spelling[folded]; taken {
			delete(fields, earlier)
		}
		fields[name], spelling[folded] = value, name
	}
	for _, name := range []string{"fields", "subjectFields"} {
		raw := body.get(text.Fold(name))
		if raw == nil {
			continue
		}
		layer, err := parseObject(name, raw, true)
		if err != nil {
			return nil, err
		}
		for _, m := range layer.members {
			set(m.key, m.value)
		}
	}
	var changes []struct {
		Field        string
		CurrentValue json.RawMessage
		SnakeValue   json.RawMessage `json:"current_value"`
	}
	if raw := body.get("fieldchanges"); raw != nil && json.Unmarshal(raw, &changes) != nil {
		return nil, malformed("fieldChanges must be a list of objects with field and currentValue")
	}
	for _, change := range changes {
		switch {
		case change.CurrentValue != nil:
			set(change.Field, change.CurrentValue)
		case change.SnakeValue != nil:
			set(change.Field, change.SnakeValue)
		default:
			set(change.Field, json.RawMessage("null"))
		}
	}
	return fields, nil
}
