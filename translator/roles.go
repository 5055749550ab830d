package translator

import (
	"cmp"
	"slices"
	"strings"

	"github.com/relsync/relsync/events"
	"github.com/relsync/relsync/internal/names"
	"github.com/relsync/relsync/internal/text"
	"github.com/relsync/relsync/policy"
)

// grants is the part of a role or binding from which its managed tuples follow.
type grants struct {
	home    Object
	actions []string
	caveat  Caveat
}

func (r *record) grants() grants {
	return grants{r.home(), r.peek(actionsSlot).values, Caveat(r.single(specifiersSlot))}
}

// tuples returns the managed tuples of a role or binding. What the policy no
// longer has gives none.
func (g grants) tuples(p *policy.Policy, kind *policy.Type, self Object) (tuples []Tuple) {
	home := p.Type(g.home.Type)
	housed := home != nil && canLiveOn(kind, home)
	switch {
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
func (r *record) decides(kind *policy.Type, self Object, t Tuple) bool {
	homeSet, actionsSet := r.peek(homeSlot).set, r.peek(actionsSlot).set
	switch {
	case !isManaged(kind, self, t):
		return false
	case !strings.HasSuffix(t.Relation, names.ActionSuffix):
		return homeSet
	case kind.Kind == policy.RoleV2:
		return actionsSet
	}
	return homeSet && (actionsSet || t.Resource != r.home())
}

// changeRole applies a create, update, add or remove to a role or binding.
func (w *work) changeRole(r *loaded) error {
	before := r.grants()
	applied, err := w.changeSlots(r, w.changes)
	if err != nil {
		return err
	}
	if err := w.checkRole(r); err != nil {
		return err
	}
	if slices.Contains(applied, homeSlot) {
		if err := w.move(r, before.home); err != nil {
			return err
		}
	}
	if slices.ContainsFunc(applied, func(name string) bool { return name == homeSlot || name == actionsSlot || name == specifiersSlot }) {
		if w.event.Verb == events.Remove && slices.Contains(applied, actionsSlot) {
			before.actions = union(before.actions, w.named(actionsSlot).values)
		}
		if err := w.regrant(r, before); err != nil {
			return err
		}
	}
	if len(applied) > 0 {
		signed := signature{w.event.Actor, w.event.Logged.UnixMicro()}
		r.created, r.updated = cmp.Or(r.created, signed), signed
	}
	return w.partly(len(applied) > 0)
}

// checkRole holds the rules that need the record as well as the event.
func (w *work) checkRole(r *loaded) error {
	homeSet, actions, specifiers := r.peek(homeSlot).set, w.named(actionsSlot), w.named(specifiersSlot)
	switch {
	case w.kind.Kind == policy.Binding && w.event.Verb == events.Create && (!homeSet || !r.peek(names.Role).set):
		return reject(Incomplete, "a new binding needs resource_id and role_id")
	case !homeSet && (w.kind.Kind == policy.RoleV1 && actions != nil || specifiers != nil && len(specifiers.values) > 0):
		return reject(Incomplete, "the log does not say which resource %s lives on: give resource_id too, or run relsync import", w.resource.ID)
	case w.event.Verb == events.Add && w.sameCaveat != "" && w.sameCaveat != r.grants().caveat:
		return reject(InvalidField, "an add cannot change a binding's specifiers, and these differ from its own; use an update")
	}
	home := w.policy.Type(r.home().Type)
	if w.kind.Kind != policy.RoleV1 || actions == nil || home == nil || w.event.Verb == events.Remove {
		return nil
	}
	for _, action := range actions.values {
		if home.Relation(action+names.ActionSuffix) == nil {
			return reject(UnknownAction, "a v1 role cannot grant %s on a %s%s", text.Quote(action), home.Name, text.Hint(action, grantable(home)))
		}
	}
	return nil
}

// move settles a role or binding on its home. On a deleted one it ends as if it
// had lived there at the delete.
func (w *work) move(r *loaded, from Object) error {
	to := r.home()
	if w.kind.Kind == policy.RoleV1 && from != to {
		if err := w.listRole(from, w.resource.ID, false); err != nil {
			return err
		}
	}
	if to.ID == "" {
		return nil
	}
	home, err := w.load(to.ID)
	if err != nil {
		return err
	}
	if home.deleted || max(home.deletedAt, home.revivedAt) > w.event.Position {
		for i := range w.updates {
			w.updates[i] = Update{w.updates[i].Key(), true}
		}
		return cmp.Or(w.destroy(w.resource, r), skip(Deleted, "%s, which it lives on, was deleted at sequence %d", to.ID, home.deletedAt))
	}
	if w.kind.Kind == policy.RoleV1 && from != to {
		return w.listRole(to, w.resource.ID, true)
	}
	return nil
}

func (w *work) listRole(on Object, role string, listed bool) error {
	if on.ID == "" {
		return nil
	}
	home, err := w.load(on.ID)
	if err != nil {
		return err
	}
	i, found := slices.BinarySearch(home.roles, role)
	if listed && !found {
		home.roles, home.changed = slices.Insert(home.roles, i, role), true
	} else if !listed && found {
		home.roles, home.changed = slices.Delete(home.roles, i, i+1), true
	}
	return nil
}

// regrant rewrites the managed tuples. It reads what is stored, because an
// earlier policy or an earlier writer may have made more than the record implies.
func (w *work) regrant(r *loaded, before grants) error {
	var had []Tuple
	if !r.fresh {
		had = before.tuples(w.policy, w.kind, w.resource)
		filters := []Filter{{Subject: w.resource}}
		if w.kind.Kind == policy.RoleV2 {
			filters = []Filter{{Subject: w.resource, Relation: names.MemberRole}, {Resource: w.resource}}
		}
		for _, filter := range filters {
			stored, err := w.state.Tuples(filter)
			if err != nil {
				return err
			}
			had = append(had, slices.DeleteFunc(slices.Clone(stored), func(t Tuple) bool { return !r.decides(w.kind, w.resource, t) })...)
		}
	}
	w.replace(had, r.grants().tuples(w.policy, w.kind, w.resource))
	return nil
}
