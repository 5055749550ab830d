package engine

import (
	"slices"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/op"
	"github.com/relsync/relsync/internal/core/outcome"
	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/core/wire"
)

// guard holds the HTTP API's rules for roles and bindings, and passes any other operation.
// They are checked here, in the order of the log, because that is the only place where two racing
// servers meet. Only roles and bindings that have a record count, so that a rebuild decides the same.
func (s *step) guard(r *record.Record, verb wire.Verb, changes op.Changes) *outcome.Outcome {
	if s.target.Intent != op.Guarded || s.strictness != allChecks {
		return nil
	}
	if verb != wire.Create && !isAttached(r) {
		return outcome.Skip(outcome.NotFound, "%s does not exist", r.ID)
	}
	resourceID := AttachedTo(r).ID
	if values := changes.ValuesOf(record.AttachedTo); len(values) > 0 {
		resourceID = record.SubjectID(values[0])
	}
	if resourceID == "" {
		return outcome.Reject(outcome.Incomplete, "%s names no resource to live on", r.ID)
	}
	resource := s.edit.Peek(resourceID)
	if resource.Deleted {
		return outcome.Skip(outcome.NotFound, "%s was deleted", resourceID)
	}
	if verb != wire.Remove {
		if conflict := s.guardSubjectsExist(changes.ValuesOf(names.Subject)); conflict != nil {
			return conflict
		}
	}
	switch kind := s.target.Type.Kind; {
	case kind == policy.Binding:
		return s.guardRoleExists(changes.ValuesOf(names.Role))
	case kind == policy.RoleV2 && verb == wire.Delete:
		return s.guardRoleUnused(r)
	}
	return s.guardNameFree(resource, changes.ValuesOf(record.Name))
}

// isAttached reports whether a role or binding exists.
func isAttached(r *record.Record) bool { return !r.Deleted && AttachedTo(r).ID != "" }

// guardSubjectsExist tells the caller of a deleted subject, where an event would only leave it out.
func (s *step) guardSubjectsExist(values []string) *outcome.Outcome {
	var ids []string
	for _, value := range values {
		if op.IsIndexed(s.policy, names.Subject, value) {
			ids = append(ids, record.SubjectID(value))
		}
	}
	s.edit.Load(ids)
	for _, value := range values {
		place := record.Place{ID: s.target.Resource.ID, Type: s.target.Type.Name, Slot: names.Subject, Value: value}
		if s.endedBySubjectsDelete(place, s.stamp.Position) {
			return outcome.Skip(outcome.InvalidSubject, "subject %s was deleted", record.SubjectID(value))
		}
	}
	return nil
}

func (s *step) guardRoleExists(values []string) *outcome.Outcome {
	if len(values) == 0 {
		return nil
	}
	if role := s.edit.Peek(record.SubjectID(values[0])); !isAttached(role) {
		return outcome.Skip(outcome.NotFound, "role %s does not exist", role.ID)
	}
	return nil
}

func (s *step) guardRoleUnused(role *record.Record) *outcome.Outcome {
	for _, binding := range role.References(func(_, slot string) bool { return slot == names.Role }) {
		if isAttached(s.edit.Peek(binding.ID)) {
			return outcome.Skip(outcome.RoleInUse, "role %s is in use by a binding", role.ID)
		}
	}
	return nil
}

// guardNameFree checks that no other role of a resource has the name.
func (s *step) guardNameFree(resource *record.Record, values []string) *outcome.Outcome {
	if len(values) == 0 {
		return nil
	}
	name := values[0]
	roleV2 := s.policy.TypeOfKind(policy.RoleV2)
	isV2Role := func(typeName, slot string) bool {
		return slot == record.AttachedTo && roleV2 != nil && typeName == roleV2.Name
	}
	ids := slices.Clone(resource.V1Roles)
	for _, reference := range resource.References(isV2Role) {
		ids = append(ids, reference.ID)
	}
	s.edit.Load(ids)
	for _, id := range ids {
		other := s.edit.Peek(id)
		isSibling := id != s.target.Resource.ID && isAttached(other) && AttachedTo(other).ID == resource.ID
		if isSibling && other.Single(record.Name) == name {
			return outcome.Skip(outcome.NameTaken, "%s already has a role named %s", resource.ID, text.Quote(name))
		}
	}
	return nil
}
