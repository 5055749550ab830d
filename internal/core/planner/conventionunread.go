package planner

import (
	"bytes"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/relsync/relsync/internal/core/op"
	"github.com/relsync/relsync/internal/core/outcome"
	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/core/wire"
)

// The convention ignores the fields that it does not know. This file keeps that from hiding a mistake.

// checkSaysEnough rejects an event that would otherwise count as applied while its meaning went unheard.
func (c *convention) checkSaysEnough() {
	if c.event.DataRef != "" {
		c.saysTooLittle = true
		c.report(outcome.Reject(outcome.Incomplete, "its data is behind dataref, which relsync does not fetch; %s", c.describeFields()))
		return
	}
	if c.replaces() {
		return
	}
	if !c.namesAnything() {
		c.saysTooLittle = true
		problem := outcome.Reject(outcome.Incomplete, "it names nothing to %s; %s", c.Verb, c.describeFields())
		if c.Verb == wire.Add {
			// The policy may have retired the field. A remap has no need to report such an add.
			c.reportPolicyGap(problem)
		} else {
			c.report(problem)
		}
		return
	}
	if c.Verb != wire.Remove {
		return
	}
	if field := c.misspeltField(); field != "" {
		c.saysTooLittle = true
		c.report(outcome.Reject(outcome.Incomplete, "field %s removes nothing; %s", text.Quote(field), c.describeFields()))
	}
}

// namesAnything reports whether an add or a remove says what it is about.
func (c *convention) namesAnything() bool {
	// A problem with a subject shows that the event has named one.
	namesBadSubject := c.first != nil && c.event.Err == nil && c.first.Reason != outcome.InvalidField
	namesValue := slices.ContainsFunc(c.Changes, func(change op.Change) bool { return len(change.Values) > 0 })
	if namesBadSubject || namesValue || c.event.Relations != nil {
		return true
	}
	// An empty list is how a producer says that there is nothing.
	for field, value := range c.event.Fields {
		if readsAsList(c.Type, field) && strings.Join(strings.Fields(string(value)), "") == "[]" {
			return true
		}
	}
	return false
}

// readsAsList reports whether an add or a remove reads a field.
func readsAsList(t *policy.Type, field string) bool {
	if t.Kind != policy.Resource {
		if slot := roleSlot(t, field); slot != "" {
			return !isSingleValued(t, slot)
		}
	}
	return t.RelationFor(field) != nil || text.Index(t.Attributes, field) >= 0
}

// misspeltField returns a field that is not read, and would be in the singular or the plural. It is "" for none.
func (c *convention) misspeltField() string {
	for _, field := range slices.Sorted(maps.Keys(c.event.Fields)) {
		// Many events have an "action" that means something else.
		if readsAsList(c.Type, field) || text.Fold(field) == "action" {
			continue
		}
		if readsAsList(c.Type, field+"s") || readsAsList(c.Type, strings.TrimSuffix(field, "s")) {
			return field
		}
	}
	return ""
}

// describeFields says which fields the event could have had.
func (c *convention) describeFields() string {
	t := c.Type
	fields := slices.Concat(t.Fields(), t.Attributes)
	if t.Kind == policy.RoleV1 || t.Kind == policy.RoleV2 {
		fields = append(fields, "actions")
	}
	if !c.replaces() {
		fields = slices.DeleteFunc(fields, func(field string) bool { return !readsAsList(t, field) })
	}
	if len(fields) == 0 {
		return "a " + t.Name + " reads no field"
	}
	return "a " + t.Name + " reads " + strings.Join(sortedSet(fields), ", ")
}

// nearMisses describes the fields of a change that are not read, and look as if they were meant to be.
func nearMisses(t *policy.Type, change wire.Change) []string {
	var warnings []string
	for _, field := range slices.Sorted(maps.Keys(change.Fields)) {
		isRoleField := t.Kind != policy.Resource && roleSlot(t, field) != ""
		if readsAsList(t, field) || isRoleField || text.Fold(field) == "id" {
			continue
		}
		if advice := adviseOnField(t, field, change.Fields[field]); advice != "" {
			warnings = append(warnings, fmt.Sprintf("field %s is not read%s", text.Quote(field), advice))
		}
	}
	return warnings
}

func adviseOnField(t *policy.Type, field string, value []byte) string {
	ending := "_id"
	if bytes.HasPrefix(value, []byte("[")) {
		ending = "_ids"
	}
	singular := strings.TrimSuffix(field, "s")
	for _, candidate := range []string{field + ending, singular + ending, field + "s", singular} {
		if !readsAsList(t, candidate) {
			continue
		}
		advice := ", and " + text.Quote(candidate) + " is"
		if bytes.HasPrefix(value, []byte("{")) {
			advice += "; nested JSON needs a mapping"
		}
		return advice
	}
	return text.Hint(field, t.Fields())
}
