package translator

import (
	"cmp"
	"slices"

	"github.com/relsync/relsync/events"
	"github.com/relsync/relsync/internal/names"
	"github.com/relsync/relsync/internal/text"
	"github.com/relsync/relsync/policy"
)

// guard holds the HTTP API's invariants. They are checked here, in log order,
// because that is the only place where two racing servers meet. Only roles and
// bindings that have a record count, so that a replay decides the same.
func (w *work) guard(r *loaded) error {
	if w.event.Verb != events.Create && !r.lives() {
		return skip(NotFound, "%s does not exist", w.resource.ID)
	}
	home := r.home()
	if c := w.named(homeSlot); c != nil && len(c.values) > 0 {
		home, _ = parseSubject(c.values[0])
	}
	if home.ID == "" {
		return reject(Incomplete, "%s names no resource to live on", w.resource.ID)
	}
	on, err := w.load(home.ID)
	switch {
	case err != nil:
		return err
	case on.deleted:
		return skip(NotFound, "%s was deleted", home.ID)
	case w.kind.Kind == policy.Binding:
		return w.guardRoleExists()
	case w.kind.Kind == policy.RoleV2 && w.event.Verb == events.Delete:
		return w.guardRoleUnused()
	}
	return w.guardName(home, on)
}

func (r *record) lives() bool { return !r.deleted && r.home().ID != "" }

func (w *work) guardRoleExists() error {
	c := w.named(names.Role)
	if c == nil || len(c.values) == 0 {
		return nil
	}
	subject, _ := parseSubject(c.values[0])
	role, err := w.load(subject.ID)
	if err == nil && !role.lives() {
		return skip(NotFound, "role %s does not exist", subject.ID)
	}
	return err
}

func (w *work) guardRoleUnused() error {
	uses, err := w.state.Tuples(Filter{Relation: names.Role, Subject: w.resource})
	bindings := make([]string, len(uses))
	for i, use := range uses {
		bindings[i] = use.Resource.ID
	}
	if err = cmp.Or(err, w.loadAll(bindings)); err != nil {
		return err
	}
	if slices.ContainsFunc(bindings, func(id string) bool { return w.records[id].lives() }) {
		return skip(RoleInUse, "role %s is in use by a binding", w.resource.ID)
	}
	return nil
}

func (w *work) guardName(home Object, on *loaded) error {
	c := w.named(nameSlot)
	if c == nil || len(c.values) == 0 {
		return nil
	}
	var owned []Tuple
	var err error
	// SpiceDB refuses a read of a relation that the type does not have.
	if kind := w.policy.Type(home.Type); kind != nil && kind.Relation(names.MemberRole) != nil {
		owned, err = w.state.Tuples(Filter{Resource: home, Relation: names.MemberRole})
	}
	roles := slices.Clone(on.roles)
	for _, tuple := range owned {
		roles = append(roles, tuple.Subject.ID)
	}
	if err = cmp.Or(err, w.loadAll(roles)); err != nil {
		return err
	}
	for _, id := range roles {
		if other := w.records[id]; id != w.resource.ID && other.lives() && other.home() == home && other.single(nameSlot) == c.values[0] {
			return skip(NameTaken, "%s already has a role named %s", home.ID, text.Quote(c.values[0]))
		}
	}
	return nil
}
