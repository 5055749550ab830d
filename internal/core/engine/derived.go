package engine

import (
	"strings"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/core/tuple"
)

// Under a resourceTypes policy, roles and bindings are resources with fields. No event names their tuples.
// Those are derived from the fields, as the table in docs/events.md shows.

// AttachedTo returns the resource that a binding grants on, or that owns a role. It is zero for anything else.
func AttachedTo(r *record.Record) tuple.Object {
	resource, _ := record.ParseSubject(r.Single(record.AttachedTo))
	return resource
}

// conditionOf returns a binding's specifiers and expiry.
func conditionOf(r *record.Record) tuple.Condition {
	return tuple.DecodeCondition(r.Single(record.Specifiers) + r.Single(record.Expires))
}

// derivedTuples returns the tuples that follow from the fields of a role or binding.
// What the policy no longer has gives none.
func derivedTuples(p *policy.Policy, t *policy.Type, r *record.Record) []tuple.Tuple {
	self := tuple.Object{Type: t.Name, ID: r.ID}
	resource := AttachedTo(r)
	resourceType := p.Type(resource.Type)
	attached := resourceType != nil && policy.CanAttach(t, resourceType)

	var tuples []tuple.Tuple
	// Without its specifiers or its expiry a binding would cover too much, so then it covers nothing.
	if condition := conditionOf(r); attached && canExpress(p, condition) {
		switch t.Kind {
		case policy.Binding:
			tuples = append(tuples, tuple.Tuple{Resource: resource, Relation: names.Grant, Subject: self, Condition: condition})
		case policy.RoleV2:
			tuples = append(tuples,
				tuple.Tuple{Resource: self, Relation: names.Owner, Subject: resource},
				tuple.Tuple{Resource: resource, Relation: names.MemberRole, Subject: self})
		}
	}
	for _, action := range r.Slot(record.Actions).Values() {
		relation := action + names.ActionSuffix
		switch {
		case t.Kind == policy.RoleV1 && attached && resourceType.Relation(relation) != nil:
			tuples = append(tuples, tuple.Tuple{Resource: resource, Relation: relation, Subject: self, SubjectRelation: names.Subject})
		case t.Kind == policy.RoleV2 && t.Relation(relation) != nil:
			for _, target := range t.Relation(relation).Targets {
				everyone := tuple.Object{Type: target.Type, ID: names.Any}
				tuples = append(tuples, tuple.Tuple{Resource: self, Relation: relation, Subject: everyone})
			}
		}
	}
	return tuples
}

func canExpress(p *policy.Policy, condition tuple.Condition) bool {
	lacksSpecifiers := !condition.Lasting().IsZero() && len(p.SpecifierKeys()) == 0
	lacksExpiry := !condition.Expiry.IsZero() && !p.ExpiringBindings()
	return !lacksSpecifiers && !lacksExpiry
}

// deriveTuples brings the tuples of a role or binding in line with its fields.
func (r *run) deriveTuples(t *policy.Type, role *record.Record) {
	var wanted []string
	for _, derived := range derivedTuples(r.policy, t, role) {
		wanted = append(wanted, record.EncodeTuple(derived, role.ID))
	}
	wanted = sortedSet(wanted)

	// The deletes come first, because a tuple whose condition changes is here twice with one key.
	slot := role.Slot(record.DerivedTuples)
	for _, m := range slot.All() {
		if m.State == record.Present && !contains(wanted, m.Value) {
			r.put(slot, record.Member{Value: m.Value})
		}
	}
	for _, value := range wanted {
		m := slot.Get(value)
		m.State = record.Present
		r.put(slot, m)
	}
}

// isDerivedFrom reports whether a tuple has the shape of those that are derived from a role or binding.
func isDerivedFrom(t *policy.Type, self tuple.Object, candidate tuple.Tuple) bool {
	grantsAction := strings.HasSuffix(candidate.Relation, names.ActionSuffix)
	switch t.Kind {
	case policy.Binding:
		return candidate.Subject == self && candidate.Relation == names.Grant
	case policy.RoleV1:
		return candidate.Subject == self && grantsAction
	case policy.RoleV2:
		onOwner := candidate.Subject == self && candidate.Relation == names.MemberRole
		onRole := candidate.Resource == self && (grantsAction || candidate.Relation == names.Owner)
		return onOwner || onRole
	}
	return false
}

// fieldsDecide reports whether the log has given enough fields of a role or binding to say whether a tuple belongs.
func fieldsDecide(r *record.Record, t *policy.Type, self tuple.Object, candidate tuple.Tuple) bool {
	if !isDerivedFrom(t, self, candidate) {
		return false
	}
	resourceKnown := r.Slot(record.AttachedTo).WasReplaced
	action, grantsAction := strings.CutSuffix(candidate.Relation, names.ActionSuffix)
	if !grantsAction {
		return resourceKnown
	}
	actions := r.Slot(record.Actions)
	actionKnown := actions.WasReplaced || actions.Get(action).State != record.Unknown
	if t.Kind == policy.RoleV2 {
		return actionKnown
	}
	return resourceKnown && (actionKnown || candidate.Resource != AttachedTo(r))
}
