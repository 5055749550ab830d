package engine

import (
	"cmp"
	"slices"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/outcome"
	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/core/wire"
)

// writeRole is a write to a role or a binding. It changes the fields as any write does, and then derives the tuples.
func (w *writeStep) writeRole() *outcome.Outcome {
	role := w.record
	wasAttachedTo := AttachedTo(role)
	retyped := w.retype(role, w.write.Type)
	changed, stop := w.writeFields()
	if stop != nil {
		return stop
	}
	if w.strictness == allChecks {
		if problem := w.checkRole(); problem != nil {
			return problem
		}
	}
	if stop := w.relistV1Role(w.write.Type, role, wasAttachedTo); stop != nil {
		return stop
	}
	if slices.Contains(changed, record.AttachedTo) {
		if stop := w.endIfResourceDeleted(); stop != nil {
			return stop
		}
	}
	if retyped || slices.ContainsFunc(changed, affectsDerivedTuples) {
		w.deriveTuples(w.write.Type, role)
		w.sweepDerived()
	}
	if len(changed) > 0 {
		role.Updated = record.Signature{Actor: w.plan.Actor, Time: w.plan.Logged.UnixMicro()}
		role.Created = cmp.Or(role.Created, role.Updated)
	}
	return w.reportLeftOut(len(changed) > 0)
}

func affectsDerivedTuples(slot string) bool {
	return slot == record.AttachedTo || slot == record.Actions || slot == record.Specifiers || slot == record.Expires
}

// checkRole holds the checks that need the record as well as the event, so that the planner cannot make them.
func (w *writeStep) checkRole() *outcome.Outcome {
	role := w.record
	write := w.write
	resourceKnown := isStated(role, record.AttachedTo)
	isNewBinding := write.Type.Kind == policy.Binding && write.Verb == wire.Create

	switch {
	case isNewBinding && (!resourceKnown || !isStated(role, names.Role)):
		return outcome.Reject(outcome.Incomplete, "a new binding needs resource_id and role_id")
	case !resourceKnown && w.needsResource():
		return outcome.Reject(outcome.Incomplete,
			"the log does not say which resource %s lives on: give resource_id too, or run relsync import", role.ID)
	case write.Verb == wire.Add && write.ExpectedSpecifiers != "" && write.ExpectedSpecifiers != conditionOf(role).Specifiers:
		return outcome.Reject(outcome.InvalidField,
			"an add cannot change a binding's specifiers, and these differ from its own; use an update")
	case write.ExpectedExpiry != "" && write.ExpectedExpiry != role.Single(record.Expires):
		return outcome.Reject(outcome.InvalidField,
			"an add cannot change a binding's expires_at, and this differs from its own; use an update, or another binding")
	case write.Type.Kind == policy.RoleV1 && write.Verb != wire.Remove:
		return w.checkV1Actions()
	}
	return nil
}

// needsResource reports whether the write changes tuples that stand on the resource to which the role or binding is attached.
func (w *writeStep) needsResource() bool {
	changes := w.write.Changes
	changesV1Actions := w.write.Type.Kind == policy.RoleV1 && changes.To(record.Actions) != nil
	return changesV1Actions || len(changes.ValuesOf(record.Specifiers)) > 0 || len(changes.ValuesOf(record.Expires)) > 0
}

func (w *writeStep) checkV1Actions() *outcome.Outcome {
	resourceType := w.policy.Type(AttachedTo(w.record).Type)
	if resourceType == nil {
		return nil
	}
	for _, action := range w.write.Changes.ValuesOf(record.Actions) {
		if resourceType.Relation(action+names.ActionSuffix) == nil {
			hint := text.Hint(action, policy.GrantableActions(resourceType))
			return outcome.Reject(outcome.UnknownAction, "a v1 role cannot grant %s on a %s%s", text.Quote(action), resourceType.Name, hint)
		}
	}
	return nil
}

// isStated reports whether the log has set a field since the last delete, even if to nothing.
func isStated(r *record.Record, name string) bool {
	slot := r.Slot(name)
	return slot.WasReplaced && (r.Deletes.IsZero() || !slot.Replaced.IsZero() || len(slot.Values()) > 0)
}

// endIfResourceDeleted ends a role or binding on a deleted resource, as if it had been attached at the delete.
func (w *writeStep) endIfResourceDeleted() *outcome.Outcome {
	id := AttachedTo(w.record).ID
	if id == "" {
		return nil
	}
	attachedAt := cmp.Or(w.record.Slot(record.AttachedTo).Replaced.Position, w.stamp.Position)
	resource := w.edit.Peek(id)
	if !resource.Deleted && !wasDeletedAfter(resource, attachedAt) {
		return nil
	}
	everything := deletion{stamp: record.Stamp{Position: w.stamp.Position}, reach: endsEverything}
	if stop := w.destroy(w.write.Type, w.record, everything); stop != nil {
		return stop
	}
	return outcome.Skip(outcome.Deleted, "%s, which it lives on, was deleted at sequence %d", id, resource.Deletes.Position)
}

// relistV1Role keeps a v1 role on the list of the resource to which it is attached.
func (r *run) relistV1Role(t *policy.Type, role *record.Record, from tuple.Object) *outcome.Outcome {
	to := AttachedTo(role)
	if from == to {
		return nil
	}
	if from.ID != "" && slices.Contains(r.edit.Peek(from.ID).V1Roles, role.ID) {
		former := r.edit.Get(from.ID)
		former.V1Roles = slices.DeleteFunc(former.V1Roles, func(id string) bool { return id == role.ID })
	}
	if to.ID == "" || t.Kind != policy.RoleV1 {
		return nil
	}
	resource := r.edit.Get(to.ID)
	resource.V1Roles = sortedSet(append(resource.V1Roles, role.ID))
	if resource.UnpagedSize() > maxUnpagedSize {
		return tooLarge(resource)
	}
	return nil
}

// sweepDerived reads SpiceDB, because an earlier writer may have given the role or binding tuples that its record lacks.
func (w *writeStep) sweepDerived() {
	if w.startsEmpty {
		return
	}
	self := w.write.Resource
	filters := []tuple.Filter{{Subject: self}}
	if w.write.Type.Kind == policy.RoleV2 {
		filters = []tuple.Filter{{Subject: self, Relation: names.MemberRole}, {Resource: self}}
	}
	for _, filter := range filters {
		for _, stored := range w.storedTuples(filter) {
			if fieldsDecide(w.record, w.write.Type, self, stored) {
				w.sweep(stored)
			}
		}
	}
}
