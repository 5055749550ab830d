package deadletter

import (
	"slices"

	"github.com/relsync/relsync/translator"
)

const republish = " Have the service publish a corrected event, then drop this one."

var advice = map[translator.Reason]string{
	translator.Malformed:        "The message is not an event that relsync can read, and no policy changes that." + republish,
	translator.UnknownVerb:      "The event's type ends in no known verb. If it changes no permission, drop it." + republish,
	translator.UnknownPrefix:    "Add a type with this idPrefix to the policy, or list the prefix under events.ignorePrefixes. Then run relsync policy apply --retry.",
	translator.UnknownAction:    "Add the action to the policy, then run relsync policy apply --retry. If it is a typo: publish a corrected event, then drop this one.",
	translator.UnknownRelation:  "Add the relation to the policy, then run relsync policy apply --retry.",
	translator.UnknownSpecifier: "Add the key or value to the policy's specifiers, then run relsync policy apply --retry. Until then the binding is as it was before this event.",
	translator.InvalidID:        "An ID is a prefix, a hyphen and a name of ASCII letters, digits and /_|-=+." + republish,
	translator.InvalidField:     "A field has a value of the wrong shape." + republish,
	translator.InvalidSubject:   "If the relation should allow this type, add it to targetTypes, then run relsync policy apply --retry. If not: publish a corrected event, then drop this one.",
	translator.SelfParent:       "A resource cannot be its own parent." + republish,
	translator.Incomplete:       "The event lacks a field that it needs. If the policy should read the field that it has, add that to the relation's fields, then run relsync policy apply --retry. If the role or binding predates relsync, run relsync import, then retry. If not: publish a complete event, then drop this one.",
	translator.TooLarge:         "The event passes a limit that the error names." + republish,
	translator.Refused:          "SpiceDB refused the event's tuples. Lift the limit that the error names, then retry.",
}

// Advice says what to do about a dead letter.
func Advice(reason translator.Reason) string { return advice[reason] }

// Reasons lists the reasons that a dead letter can have.
func Reasons() []string {
	reasons := make([]string, 0, len(advice))
	for reason := range advice {
		reasons = append(reasons, string(reason))
	}
	slices.Sort(reasons)
	return reasons
}
