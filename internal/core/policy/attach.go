package policy

import (
	"strings"

	"github.com/relsync/relsync/internal/core/names"
)

// CanAttach reports whether a role or binding of a type can be attached to a resource of another.
func CanAttach(t, resource *Type) bool {
	switch t.Kind {
	case Binding:
		return allows(resource.Relation(names.Grant), t)
	case RoleV2:
		return allows(t.Relation(names.Owner), resource)
	}
	return resource.Kind == Resource || len(GrantableActions(resource)) > 0
}

// allows reports whether a relation, which may be nil, takes subjects of a type.
func allows(relation *Relation, subject *Type) bool {
	if relation == nil {
		return false
	}
	_, allowed := relation.Target(subject.Name)
	return allowed
}

// GrantableActions lists the actions for which a type has a relation that grants them.
func GrantableActions(t *Type) []string {
	var actions []string
	for _, relation := range t.Relations {
		if action, ok := strings.CutSuffix(relation.Name, names.ActionSuffix); ok {
			actions = append(actions, action)
		}
	}
	return actions
}
