package deadletter

import (
	"slices"

	"github.com/relsync/relsync/internal/core/outcome"
)

// Several pieces of advice end in one of these.
const (
	thenRepublish     = " Have the service publish a corrected event, then drop this one."
	thenApplyAndRetry = " (docs/mappings.md). Then run relsync policy apply --retry."
)

var advice = map[outcome.Reason]string{
	outcome.Malformed: "The message is not an event that the convention reads. " +
		"If it is JSON in a shape of its own, write a mapping for it" +
		thenApplyAndRetry +
		" If not: publish a corrected event, then drop this one.",

	outcome.UnknownVerb: "The event's type ends in no known verb. " +
		"Write a mapping for the type, with ignore: true if it changes no permission" +
		thenApplyAndRetry,

	outcome.UnknownPrefix: "Add a type with this idPrefix to the policy, list the prefix under " +
		"events.ignorePrefixes, or write a mapping that gives the ID" +
		thenApplyAndRetry,

	outcome.UnknownAction: "Add the action to the policy, then run relsync policy apply --retry. " +
		"If it is a typo: publish a corrected event, then drop this one.",

	outcome.UnknownRelation: "Add the relation to the policy, then run relsync policy apply --retry.",

	outcome.UnknownSpecifier: "Add the key or value to the policy's specifiers, " +
		"then run relsync policy apply --retry. Until then the binding is as it was before this event.",

	outcome.InvalidID: "An ID has only ASCII letters, digits and /_|-=+, and under resourceTypes " +
		"starts with a prefix and a hyphen. " +
		"A mapping can make one from any field, and with a .zed schema escapeIds allows any text" +
		thenApplyAndRetry +
		" If the ID is wrong: publish a corrected event, then drop this one.",

	outcome.InvalidField: "A field has a value of the wrong shape." +
		thenRepublish,

	outcome.InvalidSubject: "If the relation should allow this type, add it to targetTypes, " +
		"then run relsync policy apply --retry. " +
		"If not: publish a corrected event, then drop this one.",

	outcome.SelfParent: "A resource cannot be its own parent." +
		thenRepublish,

	outcome.Incomplete: "The event lacks a field that it needs. " +
		"If the policy should read the field that it has, add that to the relation's fields, " +
		"then run relsync policy apply --retry. " +
		"If the role or binding predates relsync, run relsync import, then retry. " +
		"If a row has no key, do what the error says, and then run relsync reconcile. " +
		"If not: publish a complete event, then drop this one.",

	outcome.TooLarge: "The event passes a limit that the error names." +
		thenRepublish,

	outcome.Unmapped: "Write a mapping that matches it, with ignore: true if it changes no permission" +
		thenApplyAndRetry,

	outcome.MissingField: "If the field may be absent, make it optional in the mapping, as in data.?field; " +
		"if it has another name, use that" +
		thenApplyAndRetry +
		" If the event is wrong: publish a corrected one, then drop this one.",

	outcome.ExpressionFailed: "relsync translate --explain shows what each expression gives. " +
		"Correct the mapping" +
		thenApplyAndRetry +
		" If the event is wrong: publish a corrected one, then drop this one.",

	outcome.Refused: "SpiceDB refused the event's tuples. " +
		"Lift the limit that the error names, then retry.",
}

// Advice says what to do about a dead letter.
func Advice(reason outcome.Reason) string { return advice[reason] }

// Reasons lists the reasons that a dead letter can have, sorted.
func Reasons() []string {
	reasons := make([]string, 0, len(advice))
	for reason := range advice {
		reasons = append(reasons, string(reason))
	}
	slices.Sort(reasons)
	return reasons
}
