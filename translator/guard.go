package translator

import (
	"slices"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/core/wire"
)

// guard holds the HTTP API's invariants. They are checked here, in log order,
// because that is the only place where two racing servers meet. Only roles and
// bindings that have a record count, so that a replay decides the same.
func (w *work) guard(r *record.Record) error {
	if w.event.Verb != wire.Create && !lives(r) {
		return skip(NotFound, "%s does not exist", w.id)
	}
	home := homeOf(r)
	if c := w.named(record.AttachedTo); c != nil && len(c.values) > 0 {
		home, _ = parseSubject(c.values[0])
	}
	if home.ID == "" {
		return reject(Incomplete, "%s names no resource to live on", w.id)
	}
	on := w.edit.Peek(home.ID)
	if on.Deleted {
		return skip(NotFound, "%s was deleted", home.ID)
	}
	if err := w.guardSubjects(); err != nil {
		return err
	}
	switch {
	case w.kind.Kind == policy.Binding:
		return w.guardRoleExists()
	case w.kind.Kind == policy.RoleV2 && w.event.Verb == wire.Delete:
		return w.guardRoleUnused(r)
	}
	return w.guardName(on)
}

func lives(r *record.Record) bool { return !r.Deleted && homeOf(r).ID != "" }

// guardSubjects tells the caller of a deleted subject, where an event would only leave it out.
func (w *work) guardSubjects() error {
	c := w.named(names.Subject)
	if c == nil || w.event.Verb == wire.Remove {
		return nil
	}
	w.edit.Load(w.linked)
	for _, value := range c.values {
		if w.gone(w.kind.Name, c.slot, value, w.stamp.Position) {
			return skip(InvalidSubject, "subject %s was deleted", record.SubjectID(value))
		}
	}
	return nil
}

func (w *work) guardRoleExists() error {
	if c := w.named(names.Role); c != nil && len(c.values) > 0 {
		if role := w.edit.Peek(record.SubjectID(c.values[0])); !lives(role) {
			return skip(NotFound, "role %s does not exist", role.ID)
		}
	}
	return nil
}

func (w *work) guardRoleUnused(r *record.Record) error {
	for _, binding := range r.References(func(_, slot string) bool { return slot == names.Role }) {
		if lives(w.edit.Peek(binding.ID)) {
			return skip(RoleInUse, "role %s is in use by a binding", w.id)
		}
	}
	return nil
}

func (w *work) guardName(home *record.Record) error {
	c := w.named(record.Name)
	if c == nil || len(c.values) == 0 {
		return nil
	}
	roles, v2 := slices.Clone(home.V1Roles), w.policy.TypeOfKind(policy.RoleV2)
	for _, role := range home.References(func(kind, slot string) bool { return slot == record.AttachedTo && v2 != nil && kind == v2.Name }) {
		roles = append(roles, role.ID)
	}
	w.edit.Load(roles)
	for _, id := range roles {
		if other := w.edit.Peek(id); id != w.id && lives(other) && homeOf(other).ID == home.ID && other.Single(record.Name) == c.values[0] {
			return skip(NameTaken, "%s already has a role named %s", home.ID, text.Quote(c.values[0]))
		}
	}
	return nil
}
