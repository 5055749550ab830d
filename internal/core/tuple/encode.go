package tuple

import (
	"strings"
	"time"
)

// The ledger, the journal and the log store a condition as one text. Only this file knows it:
//
//	env=prod,region=eu                     specifiers
//	[on_network:{"cidr":"10.0.0.0/8"}]     a caveat, with its context if it has one
//	[expiration:2027-01-05T10:00:00Z]      an expiry, alone or after one of the two
const expiryStart = "[expiration:"

// Encode returns the condition in its stored form, which is empty for none.
func (c Condition) Encode() string {
	text := string(c.Specifiers)
	switch {
	case c.Caveat.Context != "":
		text += "[" + c.Caveat.Name + ":" + c.Caveat.Context + "]"
	case c.Caveat.Name != "":
		text += "[" + c.Caveat.Name + "]"
	}
	if !c.Expiry.IsZero() {
		text += expiryStart + c.Expiry.Format(time.RFC3339Nano) + "]"
	}
	return text
}

// DecodeCondition is the inverse of Encode.
func DecodeCondition(text string) Condition {
	if text == "" {
		return Condition{}
	}
	text, expiry := cutExpiry(text)
	condition := Condition{}.Until(expiry)
	if caveat, isCaveat := strings.CutPrefix(text, "["); isCaveat {
		name, context, _ := strings.Cut(strings.TrimSuffix(caveat, "]"), ":")
		condition.Caveat = Caveat{Name: name, Context: context}
	} else {
		condition.Specifiers = Specifiers(text)
	}
	return condition
}

// cutExpiry takes the expiry off the end. A context cannot pass for one, because it ends in a brace.
func cutExpiry(text string) (before string, expiry time.Time) {
	start := strings.LastIndex(text, expiryStart)
	if start < 0 || !strings.HasSuffix(text, "Z]") {
		return text, time.Time{}
	}
	expiry, _ = time.Parse(time.RFC3339Nano, text[start+len(expiryStart):len(text)-1])
	return text[:start], expiry
}
