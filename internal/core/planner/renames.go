package planner

import (
	"maps"
	"slices"
	"strings"

	"github.com/relsync/relsync/internal/core/correction"
	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/core/tuple"
)

// Requests, imports and corrections name relations directly, and stay in the log as they were written.
// A retry or a remap reads them under a later policy, so their names are brought up to date first.

// useCurrentNames leaves the maps and lists of the original event as they are.
func (c *convention) useCurrentNames() {
	event := &c.event
	history := c.policy.RenameHistory()
	if len(history) == 0 || event.Relations == nil && event.Correction == nil {
		return
	}
	position := event.Position
	if event.Logged.IsZero() {
		// The event is being checked before it is appended.
		position = policy.Latest
	}
	renames := history.ToCurrentNames(position)
	if event.Relations != nil {
		event.Relations = renameRelations(renames, c.Type.Name, event.Relations)
	}
	if event.Correction != nil {
		renamed := *event.Correction
		renamed.Changes = slices.Clone(renamed.Changes)
		for i, change := range renamed.Changes {
			renamed.Changes[i] = renameChange(renames, c.Type.Name, change)
		}
		event.Correction = &renamed
	}
}

func renameRelations(renames tuple.Renames, typeName string, relations map[string][]string) map[string][]string {
	renamed := map[string][]string{}
	for _, relation := range slices.Sorted(maps.Keys(relations)) {
		name := renames.Relation(typeName, relation)
		subjects := renamed[name]
		for _, written := range relations[relation] {
			subjects = append(subjects, renameWrittenSubject(renames, written))
		}
		renamed[name] = subjects
	}
	return renamed
}

// renameWrittenSubject is for a subject that says its own form, as team:eng#member does. Its ID is
// not escaped yet, and so can have a # of its own.
func renameWrittenSubject(renames tuple.Renames, written string) string {
	typeName, _, _ := strings.Cut(written, ":")
	object, relation, isSet := cutLast(written, "#")
	if !isSet {
		return written
	}
	return object + "#" + renames.Relation(typeName, relation)
}

func cutLast(s, separator string) (before, after string, found bool) {
	i := strings.LastIndex(s, separator)
	if i < 0 {
		return s, "", false
	}
	return s[:i], s[i+len(separator):], true
}

func renameChange(renames tuple.Renames, typeName string, change correction.Change) correction.Change {
	if change.Slot == "" || !record.IsRelation(change.Slot) {
		return change
	}
	renamed := change
	renamed.Slot = record.RenameSlot(renames, typeName, change.Slot)
	renamed.Form = record.RenameForm(renames, change.Form)
	renamed.Values = make([]string, len(change.Values))
	for i, value := range change.Values {
		renamed.Values[i] = record.RenameSubject(renames, value)
	}
	renamed.Conditions = map[string]string{}
	for value, condition := range change.Conditions {
		renamed.Conditions[record.RenameSubject(renames, value)] = condition
	}
	return renamed
}
