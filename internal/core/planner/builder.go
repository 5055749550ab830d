package planner

import (
	"encoding/json"
	"slices"
	"strings"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/op"
	"github.com/relsync/relsync/internal/core/outcome"
	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/rawjson"
	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/core/wire"
)

const maxAttributeSize = 16 << 10

// builder collects the changes of one write, for every kind of input.
type builder struct {
	op.Write
}

// replaces reports whether a field gives all the values of its slot, and not some to add or remove.
func (b *builder) replaces() bool { return b.Verb == wire.Create || b.Verb == wire.Update }

// change returns the change to a slot, with some more values. Several fields for one slot add up.
// The result is good until the next call.
func (b *builder) change(slot string, values ...string) *op.Change {
	i, found := slices.BinarySearchFunc(b.Changes, slot, func(c op.Change, slot string) int {
		return strings.Compare(c.Slot, slot)
	})
	if !found {
		b.Changes = slices.Insert(b.Changes, i, op.Change{Slot: slot, Action: b.defaultAction()})
	}
	c := &b.Changes[i]
	c.Values = append(c.Values, values...)
	return c
}

func (b *builder) defaultAction() op.Action {
	switch b.Verb {
	case wire.Add:
		return op.Add
	case wire.Remove:
		return op.Remove
	}
	return op.Set
}

// finish sorts the values, checks their number, and lists the subjects whose records the engine will need.
func (b *builder) finish(p *policy.Policy, found *problems) {
	for i := range b.Changes {
		c := &b.Changes[i]
		c.Values = sortedSet(c.Values)
		if len(c.Values) > 1 && isSingleValued(b.Type, c.Slot) {
			found.report(outcome.Reject(outcome.InvalidField,
				"a %s has one %s, and the event gives %d", b.Type.Name, op.FieldName(b.Type, c.Slot), len(c.Values)))
			c.Values = nil
		}
		for _, value := range c.Values {
			if changesOwnRecord(p, c.Slot, value) {
				b.Subjects = append(b.Subjects, record.SubjectID(value))
			}
		}
	}
}

// changesOwnRecord reports whether the record that a value names changes with it, in its reverse index or its history.
func changesOwnRecord(p *policy.Policy, slot, value string) bool {
	if op.IsIndexed(p, slot, value) {
		return true
	}
	subject, _ := record.ParseSubject(value)
	return record.IsRelation(slot) && subject.ID != names.Any && policy.HistoryShowsReferences(p.Type(subject.Type))
}

func isSingleValued(t *policy.Type, slot string) bool {
	switch {
	case record.IsRelation(slot):
		return t.Kind == policy.Binding && slot == names.Role
	case record.IsAttribute(slot):
		return false
	}
	return slot != record.Actions
}

// addAttribute keeps a field if the type lists it as an attribute.
// The slot holds each value as JSON, so that true and "true" stay different.
func (b *builder) addAttribute(field string, value json.RawMessage) *outcome.Outcome {
	i := text.Index(b.Type.Attributes, field)
	if i < 0 {
		return nil
	}
	if len(value) > maxAttributeSize {
		return outcome.Reject(outcome.TooLarge, "attribute %s is larger than the limit of %d KiB", text.Quote(field), maxAttributeSize>>10)
	}
	c := b.change(record.AttributePrefix + b.Type.Attributes[i])
	if isNumberOrBoolean(value) {
		if !b.replaces() {
			return outcome.Reject(outcome.InvalidField, "attribute %s: only strings can be added to a set or removed from it", text.Quote(field))
		}
		c.Values = append(c.Values, string(value))
		return nil
	}
	members, problem := stringList(field, value)
	if problem != nil {
		return outcome.Reject(outcome.InvalidField, "attribute %s must be a string, a number, a boolean or a list of strings", text.Quote(field))
	}
	for _, member := range members {
		quoted, _ := json.Marshal(member)
		c.Values = append(c.Values, string(quoted))
	}
	if len(value) > 0 && value[0] == '[' {
		c.IsList = true
	}
	return nil
}

// isNumberOrBoolean goes by the first character, which is enough for valid JSON.
func isNumberOrBoolean(value json.RawMessage) bool {
	return len(value) > 0 && !strings.ContainsRune(`"[{n`, rune(value[0]))
}

// stringList reads a string or a list of strings. Null, "" and [] are empty.
// With a problem it still returns the strings of a mixed list, because they count in a remove.
func stringList(field string, value json.RawMessage) (list []string, problem *outcome.Outcome) {
	if len(value) > 1 && value[0] == '"' {
		list = []string{rawjson.Unquote(value)}
	} else if err := json.Unmarshal(value, &list); err != nil {
		shown := text.Printable(text.Cut(string(value), 120))
		problem = outcome.Reject(outcome.InvalidField, "field %s must be a string or a list of strings, not %s", text.Quote(field), shown)
	}
	return slices.DeleteFunc(list, func(s string) bool { return s == "" }), problem
}

// sortedSet sorts values in place, and drops repeats.
func sortedSet(values []string) []string {
	slices.Sort(values)
	return slices.Compact(values)
}
