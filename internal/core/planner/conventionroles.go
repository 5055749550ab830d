package planner

import (
	"encoding/json"
	"slices"
	"unicode/utf8"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/outcome"
	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/core/wire"
)

const maxLabelLength = 256

// roleSlot returns the slot that a field of a role or binding fills, or "" for an ordinary field.
func roleSlot(t *policy.Type, field string) string {
	folded := text.Fold(field)
	relation := t.RelationFor(field)
	switch {
	case folded == "name":
		return record.Name
	case folded == "manager":
		return record.Manager
	case folded == "specifiers":
		return record.Specifiers
	case folded == "expiresat":
		return record.Expires
	case folded == "actions" && t.Kind != policy.Binding:
		return record.Actions
	case folded == "resourceid" || folded == "resourceids":
		return record.AttachedTo
	// The only relation of a v2 role that a field can set is its owner.
	case t.Kind == policy.RoleV2 && (folded == "ownerid" || relation != nil):
		return record.AttachedTo
	case t.Kind == policy.Binding && relation != nil && relation.Name == names.Role:
		return names.Role
	}
	return ""
}

// readRoleField reads a field of a role or binding. It reports false for one that is left to be read as a relation.
func (c *convention) readRoleField(field string, value json.RawMessage) (done bool) {
	slot := roleSlot(c.Type, field)
	isLimit := slot == record.Specifiers || slot == record.Expires
	if !isLimit && c.rejectMisspeltLimit(field) {
		return true
	}
	switch {
	case slot == record.Specifiers:
		c.readSpecifiers(value)
	case slot == record.Expires:
		c.readExpiry(value)
	case slot == "":
		return false
	case isSingleValued(c.Type, slot) && !c.replaces():
		// Producers repeat these beside the subjects that they add or remove.
	case slot == names.Role:
		return false
	default:
		c.readListField(slot, field, value)
	}
	return true
}

func (c *convention) readListField(slot, field string, value json.RawMessage) {
	values, problem := stringList(field, value)
	c.report(problem)
	switch {
	case slot == record.AttachedTo:
		c.readAttachedTo(location{what: "field", name: field}, values)
	case slot == record.Actions:
		c.readActions(values)
	case len(values) > 0 && utf8.RuneCountInString(values[0]) > maxLabelLength:
		c.report(outcome.Reject(outcome.TooLarge, "field %s is longer than the limit of %d characters", text.Quote(field), maxLabelLength))
	default:
		c.change(slot, values...)
	}
}

func (c *convention) readAttachedTo(where location, ids []string) {
	c.change(record.AttachedTo)
	for _, id := range ids {
		resourceType, err := c.policy.Resolve(id)
		switch {
		case err != nil:
			c.report(badID(where, err))
		case id == c.id:
			c.report(outcome.Reject(outcome.SelfParent, "%s: %s cannot live on itself", where, id))
		case !policy.CanAttach(c.Type, resourceType):
			c.report(outcome.Reject(outcome.InvalidSubject,
				"%s: %s is a %s, and the policy does not let a %s live on that type", where, id, resourceType.Name, c.Type.Name))
		default:
			c.change(record.AttachedTo, record.SubjectValue(tuple.Object{Type: resourceType.Name, ID: id}, ""))
		}
	}
}

// readActions checks that the policy has each action. Only the engine knows
// a v1 role's resource for certain, so it checks that this has the action too.
func (c *convention) readActions(actions []string) {
	grantedOn := []*policy.Type{c.Type}
	if c.Type.Kind == policy.RoleV1 {
		grantedOn = c.policy.Types()
	}
	var known []string
	for _, t := range grantedOn {
		known = append(known, policy.GrantableActions(t)...)
	}
	change := c.change(record.Actions)
	for _, action := range actions {
		if slices.Contains(known, action) {
			change.Values = append(change.Values, action)
			continue
		}
		c.report(outcome.Reject(outcome.UnknownAction,
			"the policy has no action %s that a %s can grant%s", text.Quote(action), c.Type.Name, text.Hint(action, known)))
		if c.Verb == wire.Remove {
			change.Retired = append(change.Retired, action)
		}
	}
}
