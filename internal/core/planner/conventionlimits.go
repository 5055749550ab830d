package planner

import (
	"encoding/json"
	"maps"
	"slices"
	"time"

	"github.com/relsync/relsync/internal/core/outcome"
	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/core/wire"
)

// Specifiers and an expiry limit a binding, so dropping one would widen the grant. A limit that
// cannot be read rejects its event. It also becomes a limit that allows nothing, so the dead letter
// lists the grant that stands, and so a remap that keeps the rest of the event is safe.

// unreadableSpecifiers allow nothing, because no policy can declare their key.
const unreadableSpecifiers tuple.Specifiers = "_unreadable=_"

// unreadableExpiry has always passed.
var unreadableExpiry = time.Unix(0, 0)

var misspeltExpiries = []string{"expires", "expiry", "expiration", "expireat", "expiredat"}

// rejectMisspeltLimit reports whether a field looks like a limit under the wrong name.
func (c *convention) rejectMisspeltLimit(field string) bool {
	folded := text.Fold(field)
	switch {
	case c.policy.ExpiringBindings() && c.Verb != wire.Remove && slices.Contains(misspeltExpiries, folded):
		c.report(outcome.Reject(outcome.InvalidField,
			`the field is called "expires_at"; ignoring %s would make the grant last`, text.Quote(field)))
		c.report(c.setExpiry(unreadableExpiry))
	case folded == "specifier":
		c.report(outcome.Reject(outcome.InvalidField, `the field is called "specifiers"; ignoring it would widen the grant`))
		if c.Type.Kind == policy.Binding && c.replaces() {
			c.change(record.Specifiers, string(unreadableSpecifiers))
		}
	default:
		return false
	}
	return true
}

func (c *convention) readSpecifiers(value json.RawMessage) {
	values, readable := parseSpecifiers(value)
	if !readable {
		c.report(outcome.Reject(outcome.InvalidField, `field "specifiers" must map each key to one value, as in {"env":"prod"}`))
		values = unreadableSpecifiers.Map()
	}
	for _, key := range slices.Sorted(maps.Keys(values)) {
		if _, err := c.policy.SpecifierPath(key, values[key]); err != nil {
			c.report(outcome.Reject(outcome.UnknownSpecifier, "%v", err))
		}
	}
	specifiers := tuple.NewSpecifiers(values)
	switch {
	case specifiers == "":
		c.clearLimit(record.Specifiers)
	case c.Type.Kind != policy.Binding:
		c.report(outcome.Reject(outcome.InvalidField, "only a binding can carry specifiers, and this is a %s", c.Type.Name))
	case c.replaces():
		c.change(record.Specifiers, string(specifiers))
	default:
		c.ExpectedSpecifiers = specifiers
	}
}

func parseSpecifiers(value json.RawMessage) (values map[string]string, readable bool) {
	// A change message holds every value as a string, also an object.
	var quoted string
	if json.Unmarshal(value, &quoted) == nil {
		value = json.RawMessage(quoted)
	}
	if len(value) == 0 || string(value) == "[]" {
		return nil, true
	}
	err := json.Unmarshal(value, &values)
	return values, err == nil
}

func (c *convention) clearLimit(slot string) {
	if c.Type.Kind == policy.Binding && c.replaces() {
		c.change(slot)
	}
}

func (c *convention) readExpiry(value json.RawMessage) {
	var written string
	isTextOrNull := json.Unmarshal(value, &written) == nil
	if c.Verb == wire.Remove || isTextOrNull && written == "" {
		c.clearLimit(record.Expires)
		return
	}
	expiry, ok := text.Time(written)
	if year := expiry.UTC().Year(); ok && year >= 1970 && year <= 9999 {
		c.report(c.setExpiry(expiry))
		return
	}
	if problem := c.setExpiry(unreadableExpiry); problem != nil {
		c.report(problem)
		return
	}
	c.report(outcome.Reject(outcome.InvalidField,
		`field "expires_at" must be an RFC 3339 time, such as 2026-01-05T10:00:00Z, not %s`, text.Cut(string(value), 120)))
}

// setExpiry returns a problem if the resource can have none.
func (c *convention) setExpiry(expiry time.Time) *outcome.Outcome {
	if c.Type.Kind != policy.Binding {
		return outcome.Reject(outcome.InvalidField, "only a binding can expire, and this is a %s", c.Type.Name)
	}
	encoded := tuple.Condition{}.Until(expiry.Truncate(time.Second)).Encode()
	if c.replaces() {
		c.change(record.Expires, encoded)
	} else {
		c.ExpectedExpiry = encoded
	}
	if !c.policy.ExpiringBindings() {
		return outcome.Reject(outcome.InvalidField,
			"expires_at needs expiringBindings: true in the policy; without its expiry the binding would last, so it was not applied")
	}
	return nil
}
