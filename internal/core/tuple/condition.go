package tuple

import (
	"encoding/json"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/relsync/relsync/internal/core/names"
)

// Condition limits when a tuple counts. The zero value means always.
// SpiceDB gives a tuple one caveat, so at most one of Specifiers and Caveat is set.
type Condition struct {
	// Specifiers narrow a role binding. SpiceDB holds them as the context of relsync's own caveat.
	Specifiers Specifiers
	// Caveat is any other caveat.
	Caveat Caveat
	// Expiry is when the tuple ends, or zero. It must be in UTC, so that == compares conditions.
	Expiry time.Time
}

// IsZero reports whether the tuple always counts.
func (c Condition) IsZero() bool { return c == Condition{} }

// HasCaveat reports whether the tuple has a caveat other than relsync's specifiers.
func (c Condition) HasCaveat() bool { return c.Caveat.Name != "" }

// Until returns the condition with an expiry, or with none for the zero time.
func (c Condition) Until(expiry time.Time) Condition {
	c.Expiry = expiry.UTC()
	return c
}

// Lasting returns the condition without its expiry.
func (c Condition) Lasting() Condition { return c.Until(time.Time{}) }

// Expired reports whether the tuple has ended by a time.
func (c Condition) Expired(now time.Time) bool {
	return !c.Expiry.IsZero() && !c.Expiry.After(now)
}

// Within reports whether a tuple under c is sure to count only when one under other does.
// Different caveats cannot be compared, so neither is within the other.
func (c Condition) Within(other Condition) bool {
	sameCaveat := other.Lasting().IsZero() || other.Lasting() == c.Lasting()
	endsNoLater := other.Expiry.IsZero() || c.Expired(other.Expiry)
	return sameCaveat && endsNoLater
}

// caveatName returns the name under which SpiceDB has the caveat, or "".
func (c Condition) caveatName(namespace string) string {
	if c.Specifiers != "" {
		return names.Qualified(namespace, names.Caveat)
	}
	return c.Caveat.Name
}

// notation returns the condition as it follows a tuple in SpiceDB's notation.
func (c Condition) notation(namespace string) string {
	if c.Specifiers == "" {
		return c.Encode()
	}
	bound, _ := json.Marshal(c.Specifiers.Map())
	caveat := Caveat{Name: c.caveatName(namespace), Context: `{"bound":` + string(bound) + "}"}
	return Condition{Caveat: caveat, Expiry: c.Expiry}.Encode()
}

// Caveat is a caveat of the schema, with the parameters that a tuple gives it.
type Caveat struct {
	Name string
	// Context is a JSON object with its keys in order, or empty. It is text so that == compares it.
	Context string
}

// NewCaveat returns a caveat with a context, as JSON decodes one. An empty name gives none.
func NewCaveat(name string, context map[string]any) Caveat {
	if name == "" || len(context) == 0 {
		return Caveat{Name: name}
	}
	encoded, _ := json.Marshal(context)
	return Caveat{Name: name, Context: string(encoded)}
}

// Parameters returns the context as JSON decodes it, or nil.
func (c Caveat) Parameters() map[string]any {
	var context map[string]any
	_ = json.Unmarshal([]byte(c.Context), &context) // An empty context is no JSON.
	return context
}

// Specifiers is a set of key=value pairs, sorted and joined by commas so that == compares it.
type Specifiers string

// NewSpecifiers returns the specifiers with these values. The value * narrows nothing, so it is left out.
func NewSpecifiers(values map[string]string) Specifiers {
	var pairs []string
	for _, key := range slices.Sorted(maps.Keys(values)) {
		if values[key] != names.Any {
			pairs = append(pairs, key+"="+values[key])
		}
	}
	return Specifiers(strings.Join(pairs, ","))
}

// Map returns each key's value, or nil if there are none.
func (s Specifiers) Map() map[string]string {
	if s == "" {
		return nil
	}
	values := map[string]string{}
	for pair := range strings.SplitSeq(string(s), ",") {
		key, value, _ := strings.Cut(pair, "=")
		values[key] = value
	}
	return values
}
