package roles

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/relsync/relsync/internal/core/engine"
	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/outcome"
	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/stores/spicedb"
)

// Item is a role or a binding.
type Item struct {
	tuple.Object
	engine.Details
}

func (m *Manager) details(ctx context.Context, ids ...string) ([]engine.Details, error) {
	ledger, err := m.Stores.Ledger(ctx)
	if err != nil {
		return nil, err
	}
	return ledger.Details(ctx, ids...)
}

// items returns those of the IDs that are roles or bindings of a kind, oldest first.
func (m *Manager) items(ctx context.Context, kind policy.Kind, ids []string) ([]Item, error) {
	details, err := m.details(ctx, ids...)
	var items []Item
	for i, d := range details {
		if t, _ := m.Policy.Resolve(ids[i]); t != nil && t.Kind == kind && d.AttachedTo.ID != "" {
			items = append(items, Item{tuple.Object{Type: t.Name, ID: ids[i]}, d})
		}
	}
	slices.SortFunc(items, func(a, b Item) int { return cmp.Or(a.CreatedAt.Compare(b.CreatedAt), cmp.Compare(a.ID, b.ID)) })
	return items, err
}

// Get returns a role or binding of a kind.
func (m *Manager) Get(ctx context.Context, kind policy.Kind, id string) (Item, error) {
	items, err := m.items(ctx, kind, []string{id})
	if err != nil {
		return Item{}, err
	} else if len(items) == 0 {
		return Item{}, &RefusedError{outcome.NotFound, fmt.Sprintf("%s not found: %s", map[bool]string{false: "role", true: "role binding"}[kind == policy.Binding], id)}
	}
	return items[0], nil
}

// V1Roles returns the v1 roles that live on a resource.
func (m *Manager) V1Roles(ctx context.Context, resource tuple.Object) ([]Item, error) {
	details, err := m.details(ctx, resource.ID)
	if err != nil {
		return nil, err
	}
	return m.items(ctx, policy.RoleV1, details[0].V1Roles)
}

func (m *Manager) availability(resource tuple.Object, role string) (spicedb.Query, error) {
	kind := m.Policy.TypeOfKind(policy.RoleV2)
	if t := m.Policy.Type(resource.Type); kind == nil || t.Kind == policy.Binding || t.Permission(names.AvailableRoles) == nil {
		return spicedb.Query{}, &RefusedError{outcome.InvalidSubject, fmt.Sprintf("no v2 role can be available on a %s", resource.Type)}
	}
	return spicedb.Query{Resource: resource, Permission: names.AvailableRoles, Subject: tuple.Object{Type: kind.Name, ID: role}}, nil
}

// V2Roles returns the roles that a resource owns or inherits.
func (m *Manager) V2Roles(ctx context.Context, resource tuple.Object) ([]Item, error) {
	query, err := m.availability(resource, "")
	if err != nil {
		return nil, err
	}
	ids, err := m.SpiceDB.Subjects(ctx, query)
	if err != nil {
		return nil, err
	}
	return m.items(ctx, policy.RoleV2, ids)
}

// CheckAvailable checks that a role can be bound on a resource.
func (m *Manager) CheckAvailable(ctx context.Context, role string, resource tuple.Object) error {
	query, err := m.availability(resource, role)
	if err != nil {
		return err
	}
	available, err := m.SpiceDB.Check(ctx, query)
	if err == nil && !available {
		err = &RefusedError{outcome.NotFound, fmt.Sprintf("role not found: %s is not available for resource %s", role, resource.ID)}
	}
	return err
}

// CheckUnused also sees bindings that predate relsync, which the worker's own check leaves out.
func (m *Manager) CheckUnused(ctx context.Context, role tuple.Object) error {
	uses, err := m.SpiceDB.Read(ctx, "", tuple.Filter{Relation: names.Role, Subject: role})
	if len(uses) > 0 {
		return &RefusedError{outcome.RoleInUse, fmt.Sprintf("role is in use: binding %s has it", uses[0].Resource.ID)}
	}
	return err
}

// Uses returns the bindings that have a role.
func (m *Manager) Uses(ctx context.Context, role tuple.Object) ([]Item, error) {
	uses, err := m.SpiceDB.Read(ctx, "", tuple.Filter{Relation: names.Role, Subject: role})
	if err != nil {
		return nil, err
	}
	ids := make([]string, len(uses))
	for i, use := range uses {
		ids[i] = use.Resource.ID
	}
	items, err := m.items(ctx, policy.Binding, ids)
	if err == nil && len(items) < len(ids) {
		err = &RefusedError{outcome.Incomplete, "the role has bindings that predate relsync; run relsync import"}
	}
	return items, err
}

// Bindings returns the bindings on a resource.
func (m *Manager) Bindings(ctx context.Context, resource tuple.Object) ([]Item, error) {
	grants, err := m.SpiceDB.Read(ctx, "", tuple.Filter{Resource: resource, Relation: names.Grant})
	if err != nil {
		return nil, err
	}
	return m.items(ctx, policy.Binding, subjectIDs(grants))
}

// Subjects returns the subjects of each binding or v1 role.
func (m *Manager) Subjects(ctx context.Context, items ...Item) ([][]string, error) {
	filters := make([]tuple.Filter, len(items))
	for i, item := range items {
		filters[i] = tuple.Filter{Resource: item.Object, Relation: names.Subject}
	}
	results, err := m.SpiceDB.ReadEach(ctx, filters)
	subjects := make([][]string, len(items))
	for i, tuples := range results {
		subjects[i] = subjectIDs(tuples)
	}
	return subjects, err
}

func subjectIDs(tuples []tuple.Tuple) []string {
	ids := make([]string, len(tuples))
	for i, tuple := range tuples {
		ids[i] = tuple.Subject.ID
	}
	slices.Sort(ids)
	return slices.Compact(ids)
}
