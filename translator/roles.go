package translator

import (
	"cmp"
	"slices"
	"strings"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/core/wire"
)

// grants is the part of a role or binding from which its managed tuples follow.
type grants struct {
	home    Object
	actions []string
	caveat  Caveat
}

func grantsOf(r *record.Record) grants {
	return grants{homeOf(r), r.Slot(record.Actions).Values(), Caveat(r.Single(record.Specifiers) + r.Single(record.Expires))}
}

// homeOf returns the resource that a role or binding lives on.
func homeOf(r *record.Record) Object {
	home, _ := parseSubject(r.Single(record.AttachedTo))
	return home
}

// tuples returns the managed tuples of a role or binding. What the policy no
// longer has gives none.
func (g grants) tuples(p *policy.Policy, kind *policy.Type, self Object) (tuples []Tuple) {
	home := p.Type(g.home.Type)
	housed := home != nil && canLiveOn(kind, home)
	switch {
	// Without its specifiers or its expiry a binding would cover too much, so it covers nothing.
	case g.caveat.Lasting() != "" && len(p.SpecifierKeys()) == 0, g.caveat.Lasting() != g.caveat && !p.ExpiringBindings():
	case housed && kind.Kind == policy.Binding:
		tuples = append(tuples, Tuple{Resource: g.home, Relation: names.Grant, Subject: self, Caveat: g.caveat})
	case housed && kind.Kind == policy.RoleV2:
		tuples = append(tuples, Tuple{Resource: self, Relation: names.Owner, Subject: g.home}, Tuple{Resource: g.home, Relation: names.MemberRole, Subject: self})
	}
	for _, action := range g.actions {
		name := action + names.ActionSuffix
		if kind.Kind == policy.RoleV1 && housed && home.Relation(name) != nil {
			tuples = append(tuples, Tuple{Resource: g.home, Relation: name, Subject: self, SubjectRelation: names.Subject})
		} else if relation := kind.Relation(name); kind.Kind == policy.RoleV2 && relation != nil {
			for _, holder := range relation.Targets {
				tuples = append(tuples, Tuple{Resource: self, Relation: name, Subject: Object{holder.Type, names.Any}})
			}
		}
	}
	return tuples
}

// isManaged reports whether a tuple is one of those that follow from the role or binding self.
func isManaged(kind *policy.Type, self Object, t Tuple) bool {
	granting := strings.HasSuffix(t.Relation, names.ActionSuffix)
	switch kind.Kind {
	case policy.Binding:
		return t.Subject == self && t.Relation == names.Grant
	case policy.RoleV1:
		return t.Subject == self && granting
	case policy.RoleV2:
		return t.Subject == self && t.Relation == names.MemberRole || t.Resource == self && (granting || t.Relation == names.Owner)
	default:
		return false
	}
}

// decides reports whether the log has said enough of a role or binding to rule on a tuple.
func decides(r *record.Record, kind *policy.Type, self Object, t Tuple) bool {
	homeSet, actions := r.Slot(record.AttachedTo).WasReplaced, r.Slot(record.Actions)
	action, granting := strings.CutSuffix(t.Relation, names.ActionSuffix)
	actionKnown := actions.WasReplaced || actions.Get(action).State != record.Unknown
	switch {
	case !isManaged(kind, self, t):
		return false
	case !granting:
		return homeSet
	case kind.Kind == policy.RoleV2:
		return actionKnown
	}
	return homeSet && (actionKnown || t.Resource != homeOf(r))
}

// changeRole follows up the slots that a create, update, add or remove changed on a role or binding.
func (w *work) changeRole(r *record.Record, before grants, applied []string, retyped bool) error {
	if !w.lenient {
		if err := w.checkRole(r); err != nil {
			return err
		}
	}
	if err := w.relist(w.kind, r, before.home); err != nil {
		return err
	}
	if slices.Contains(applied, record.AttachedTo) {
		if err := w.checkHome(r); err != nil {
			return err
		}
	}
	if retyped || slices.ContainsFunc(applied, func(name string) bool {
		return name == record.AttachedTo || name == record.Actions || name == record.Specifiers || name == record.Expires
	}) {
		w.regrant(w.kind, r)
		if err := w.sweepGrants(r); err != nil {
			return err
		}
	}
	if len(applied) > 0 {
		signed := record.Signature{Actor: w.event.Actor, Time: w.event.Logged.UnixMicro()}
		r.Created, r.Updated = cmp.Or(r.Created, signed), signed
	}
	return nil
}

// stated reports whether the log has set a slot since the last delete, even if to nothing.
func stated(r *record.Record, slot string) bool {
	s := r.Slot(slot)
	return s.WasReplaced && (r.Deletes.IsZero() || !s.Replaced.IsZero() || len(s.Values()) > 0)
}

// checkRole holds the rules that need the record as well as the event.
func (w *work) checkRole(r *record.Record) error {
	homeSet, actions, specifiers := stated(r, record.AttachedTo), w.named(record.Actions), w.named(record.Specifiers)
	expiry := w.named(record.Expires)
	switch {
	case w.kind.Kind == policy.Binding && w.event.Verb == wire.Create && (!homeSet || !stated(r, names.Role)):
		return reject(Incomplete, "a new binding needs resource_id and role_id")
	case !homeSet && (w.kind.Kind == policy.RoleV1 && actions != nil || specifiers != nil && len(specifiers.values) > 0 || expiry != nil && len(expiry.values) > 0):
		return reject(Incomplete, "the log does not say which resource %s lives on: give resource_id too, or run relsync import", w.id)
	case w.event.Verb == wire.Add && w.sameCaveat != "" && w.sameCaveat != grantsOf(r).caveat.Lasting():
		return reject(InvalidField, "an add cannot change a binding's specifiers, and these differ from its own; use an update")
	case w.sameExpiry != "" && w.sameExpiry != r.Single(record.Expires):
		return reject(InvalidField, "an add cannot change a binding's expires_at, and this differs from its own; use an update, or another binding")
	}
	home := w.policy.Type(homeOf(r).Type)
	if w.kind.Kind != policy.RoleV1 || actions == nil || home == nil || w.event.Verb == wire.Remove {
		return nil
	}
	for _, action := range actions.values {
		if home.Relation(action+names.ActionSuffix) == nil {
			return reject(UnknownAction, "a v1 role cannot grant %s on a %s%s", text.Quote(action), home.Name, text.Hint(action, grantable(home)))
		}
	}
	return nil
}

// checkHome ends a role or binding on a deleted resource, as if it had lived there at the delete.
func (w *work) checkHome(r *record.Record) error {
	to := homeOf(r)
	if to.ID == "" {
		return nil
	}
	at := cmp.Or(r.Slot(record.AttachedTo).Replaced.Position, w.stamp.Position)
	home := w.edit.Peek(to.ID)
	if !home.Deleted && max(home.Deletes.Position, home.RestoredAt) <= at {
		return nil
	}
	return cmp.Or(w.destroy(w.kind, r, record.Stamp{Position: w.stamp.Position}, false), skip(Deleted, "%s, which it lives on, was deleted at sequence %d", to.ID, home.Deletes.Position))
}

// relist keeps a v1 role on the list of the resource that it lives on.
func (w *work) relist(kind *policy.Type, r *record.Record, from Object) error {
	to := homeOf(r)
	if from == to {
		return nil
	}
	if from.ID != "" && slices.Contains(w.edit.Peek(from.ID).V1Roles, r.ID) {
		home := w.edit.Get(from.ID)
		home.V1Roles = slices.DeleteFunc(home.V1Roles, func(id string) bool { return id == r.ID })
	}
	if to.ID != "" && kind.Kind == policy.RoleV1 {
		home := w.edit.Get(to.ID)
		if home.V1Roles = sortedSet(append(home.V1Roles, r.ID)); home.Bulk() > maxRecordSize {
			return tooLarge(home)
		}
	}
	return nil
}

// regrant makes the managed tuples follow from the record. Deletes come first, because a changed caveat keeps its key.
func (w *work) regrant(kind *policy.Type, r *record.Record) {
	var wanted []string
	for _, tuple := range grantsOf(r).tuples(w.policy, kind, Object{kind.Name, r.ID}) {
		wanted = append(wanted, Relative(tuple, r))
	}
	s := r.Slot(record.DerivedTuples)
	wanted = sortedSet(wanted)
	for _, m := range s.All() {
		if _, found := slices.BinarySearch(wanted, m.Value); !found && m.State == record.Present {
			w.put(r, s, record.Member{Value: m.Value})
		}
	}
	for _, value := range wanted {
		m := s.Get(value)
		m.State = record.Present
		w.put(r, s, m)
	}
}

// sweepGrants reads what is stored, because an earlier writer may have made more than the record holds.
func (w *work) sweepGrants(r *record.Record) error {
	if w.fresh {
		return nil
	}
	filters := []Filter{{Subject: w.resource}}
	if w.kind.Kind == policy.RoleV2 {
		filters = []Filter{{Subject: w.resource, Relation: names.MemberRole}, {Resource: w.resource}}
	}
	for _, filter := range filters {
		stored, err := w.state.Tuples(filter)
		if err != nil {
			return err
		}
		for _, tuple := range stored {
			if decides(r, w.kind, w.resource, tuple) {
				w.sweep(tuple)
			}
		}
	}
	return nil
}
