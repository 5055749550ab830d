package planner

import (
	"encoding/json"
	"errors"
	"slices"
	"strings"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/outcome"
	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/core/wire"
)

// readField reads one field of an event. It may be both an attribute and a relation, or neither.
func (c *convention) readField(field string, value json.RawMessage) {
	c.report(c.addAttribute(field, value))
	if c.Type.Kind != policy.Resource && c.readRoleField(field, value) {
		return
	}
	relation := c.Type.RelationFor(field)
	if relation == nil {
		return
	}
	ids, problem := stringList(field, value)
	c.readSubjects(location{what: "field", name: field}, relation, ids)
	c.report(problem)
}

// readRelation reads the subjects of a request, which names its relation directly.
func (c *convention) readRelation(name string, subjects []string) {
	t := c.Type
	relation := t.Relation(name)
	if relation == nil {
		var known []string
		for _, other := range t.Relations {
			known = append(known, other.Name)
		}
		c.report(outcome.Reject(outcome.UnknownRelation, "%s has no relation %s%s", t.Name, text.Quote(name), text.Hint(name, known)))
		return
	}
	followsFromFields := (t.Kind == policy.RoleV2 || t.Kind == policy.Binding) && name != names.Subject
	if relation.Managed || followsFromFields {
		c.report(outcome.Reject(outcome.UnknownRelation, "roles and bindings manage %s#%s, so it cannot be written directly", t.Name, name))
		return
	}
	where := location{what: "relation", name: name}
	if c.policy.HasConvention() {
		c.readSubjects(where, relation, subjects)
		return
	}
	for _, written := range subjects {
		c.readSubjectWithForm(where, relation, written)
	}
}

// readSubjects reads IDs. The convention takes each one's form from the relation, so a group stands for its members.
func (c *convention) readSubjects(where location, relation *policy.Relation, ids []string) {
	removing := c.Verb == wire.Remove
	change := c.change(relation.Name)
	for _, written := range ids {
		id := c.heldID(written)
		subjectType, err := c.policy.Resolve(id)
		if err != nil {
			c.report(badID(where, err))
			if removing && errors.Is(err, policy.ErrUnknownPrefix) {
				change.Retired = append(change.Retired, id)
			}
			continue
		}
		target, allowed := relation.Target(subjectType.Name)
		switch {
		case !allowed:
			c.report(outcome.Reject(outcome.InvalidSubject, "%s: %s is a %s, and %s#%s allows only %s",
				where, id, subjectType.Name, c.Type.Name, relation.Name, targetNames(relation)))
			if removing {
				change.Retired = append(change.Retired, id)
			}
		case id == c.id && relation.Traversed && !removing:
			c.report(outcome.Reject(outcome.SelfParent, "%s: %s cannot be its own %s", where, id, relation.Name))
		default:
			subject := tuple.Object{Type: subjectType.Name, ID: id}
			change.Values = append(change.Values, record.SubjectValue(subject, target.Relation))
		}
	}
}

func targetNames(relation *policy.Relation) string {
	var types []string
	for _, target := range relation.Targets {
		if target.Wildcard {
			target.Type += ":*"
		}
		types = append(types, target.Type)
	}
	return strings.Join(slices.Compact(types), ", ")
}

// readSubjectWithForm reads a subject that says its own form, as team:eng#member does.
func (c *convention) readSubjectWithForm(where location, relation *policy.Relation, written string) {
	id, subjectType, subjectRelation, err := c.policy.ParseSubject(written)
	if err != nil {
		c.report(badID(where, err))
		return
	}
	t := tuple.Tuple{
		Resource:        c.Resource,
		Relation:        relation.Name,
		Subject:         tuple.Object{Type: subjectType.Name, ID: id},
		SubjectRelation: subjectRelation,
	}
	// A request has no caveat, but it may remove a tuple that needs one.
	removable := c.Verb == wire.Remove && slices.Contains(relation.Targets, policy.Target{Type: subjectType.Name, Relation: subjectRelation})
	if !c.policy.AllowsTuple(t) && !removable {
		c.report(outcome.Reject(outcome.InvalidSubject, "%s: %s#%s does not allow %s", where, c.Type.Name, relation.Name, t.SubjectType("")))
		return
	}
	place := record.PlaceOf(t)
	c.change(place.Slot, place.Value)
}
