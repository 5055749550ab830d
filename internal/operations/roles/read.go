package roles

import (
	"cmp"
	"context"
	"slices"

	"github.com/relsync/relsync/internal/core/engine"
	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/outcome"
	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/stores/spicedb"
)

// Get returns a role or binding of a kind.
func (m *Manager) Get(ctx context.Context, kind policy.Kind, id string) (Item, error) {
	items, err := m.items(ctx, kind, []string{id})
	switch {
	case err != nil:
		return Item{}, err
	case len(items) > 0:
		return items[0], nil
	case kind == policy.Binding:
		return Item{}, refuse(outcome.NotFound, "role binding not found: %s", id)
	}
	return Item{}, refuse(outcome.NotFound, "role not found: %s", id)
}

// V1Roles returns the v1 roles that are attached to a resource.
func (m *Manager) V1Roles(ctx context.Context, resource tuple.Object) ([]Item, error) {
	details, err := m.details(ctx, resource.ID)
	if err != nil {
		return nil, err
	}
	return m.items(ctx, policy.RoleV1, details[0].V1Roles)
}

// V2Roles returns the roles that a resource owns or inherits.
func (m *Manager) V2Roles(ctx context.Context, resource tuple.Object) ([]Item, error) {
	query, err := m.availableRolesQuery(resource)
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
	query, err := m.availableRolesQuery(resource)
	if err != nil {
		return err
	}
	query.Subject.ID = role
	available, err := m.SpiceDB.Check(ctx, query)
	if err != nil {
		return err
	}
	if !available {
		return refuse(outcome.NotFound, "role not found: %s is not available for resource %s", role, resource.ID)
	}
	return nil
}

// availableRolesQuery asks which v2 roles can be bound on a resource. Its subject has no ID.
func (m *Manager) availableRolesQuery(resource tuple.Object) (spicedb.Query, error) {
	roleType := m.Policy.TypeOfKind(policy.RoleV2)
	resourceType := m.Policy.Type(resource.Type)
	canHaveRoles := roleType != nil &&
		resourceType.Kind != policy.Binding &&
		resourceType.Permission(names.AvailableRoles) != nil
	if !canHaveRoles {
		return spicedb.Query{}, refuse(outcome.InvalidSubject, "no v2 role can be available on a %s", resource.Type)
	}
	return spicedb.Query{
		Resource:   resource,
		Permission: names.AvailableRoles,
		Subject:    tuple.Object{Type: roleType.Name},
	}, nil
}

// CheckUnused checks that no binding has a role. It asks SpiceDB, and so also sees the bindings
// that are older than relsync, which the worker's own check does not.
func (m *Manager) CheckUnused(ctx context.Context, role tuple.Object) error {
	uses, err := m.readUses(ctx, role)
	// One binding is proof enough, even if the read failed after it.
	if len(uses) > 0 {
		return refuse(outcome.RoleInUse, "role is in use: binding %s has it", uses[0].Resource.ID)
	}
	return err
}

// Uses returns the bindings that have a role.
func (m *Manager) Uses(ctx context.Context, role tuple.Object) ([]Item, error) {
	uses, err := m.readUses(ctx, role)
	if err != nil {
		return nil, err
	}
	ids := make([]string, len(uses))
	for i, use := range uses {
		ids[i] = use.Resource.ID
	}
	bindings, err := m.items(ctx, policy.Binding, ids)
	if err != nil {
		return nil, err
	}
	if len(bindings) < len(ids) {
		return bindings, refuse(outcome.Incomplete, "the role has bindings that predate relsync; run relsync import")
	}
	return bindings, nil
}

func (m *Manager) readUses(ctx context.Context, role tuple.Object) ([]tuple.Tuple, error) {
	return m.SpiceDB.Read(ctx, "", tuple.Filter{Relation: names.Role, Subject: role})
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
	// Callers index the result by item, so it has its full length after an error too.
	subjects := make([][]string, len(items))
	for i, tuples := range results {
		subjects[i] = subjectIDs(tuples)
	}
	return subjects, err
}

// subjectIDs returns the distinct IDs, sorted.
func subjectIDs(tuples []tuple.Tuple) []string {
	ids := make([]string, len(tuples))
	for i, t := range tuples {
		ids[i] = t.Subject.ID
	}
	slices.Sort(ids)
	return slices.Compact(ids)
}

// items returns those of the IDs that are roles or bindings of a kind, oldest first.
func (m *Manager) items(ctx context.Context, kind policy.Kind, ids []string) ([]Item, error) {
	details, err := m.details(ctx, ids...)
	if err != nil {
		return nil, err
	}
	var items []Item
	for i, id := range ids {
		t, _ := m.Policy.Resolve(id)
		// Each role or binding that exists is attached to a resource.
		exists := details[i].AttachedTo.ID != ""
		if exists && t != nil && t.Kind == kind {
			items = append(items, Item{Object: tuple.Object{Type: t.Name, ID: id}, Details: details[i]})
		}
	}
	slices.SortFunc(items, func(a, b Item) int {
		return cmp.Or(a.CreatedAt.Compare(b.CreatedAt), cmp.Compare(a.ID, b.ID))
	})
	return items, nil
}

func (m *Manager) details(ctx context.Context, ids ...string) ([]engine.Details, error) {
	ledger, err := m.Stores.Ledger(ctx)
	if err != nil {
		return nil, err
	}
	return ledger.Details(ctx, ids...)
}
