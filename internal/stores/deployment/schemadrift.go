package deployment

import (
	"context"

	"github.com/relsync/relsync/internal/core/schema"
	"github.com/relsync/relsync/internal/stores/policylog"
)

// SchemaDrift is how SpiceDB's schema differs in meaning from that of the policy in force.
type SchemaDrift struct {
	// Differences is never nil.
	Differences []schema.Drift
	// applied says that relsync writes the schema. Otherwise the user's tools may, and may add to it.
	applied bool
}

// DriftFrom compares SpiceDB's schema with a policy from the log. Given nil, it finds nothing.
func (s Schema) DriftFrom(ctx context.Context, version *policylog.Version) (SchemaDrift, error) {
	if version == nil {
		return SchemaDrift{Differences: []schema.Drift{}}, nil
	}
	schemas, err := s.Compare(ctx, version.Policy)
	if err != nil {
		return SchemaDrift{}, err
	}
	return SchemaDrift{Differences: schemas.Drift(), applied: version.Applied}, nil
}

// Excess describes the differences by which SpiceDB may allow more than the policy does.
func (d SchemaDrift) Excess() []string {
	descriptions := []string{}
	for _, difference := range d.Differences {
		if isExcess(difference, d.applied) {
			descriptions = append(descriptions, difference.Describe())
		}
	}
	return descriptions
}

func isExcess(difference schema.Drift, isApplied bool) bool {
	// A relation that the policy lacks allows nothing until it has tuples, but a permission does.
	isLeftoverPermission := isApplied && difference.Effect == schema.Unused && difference.Kind == schema.Permission
	return difference.Effect == schema.Widening || isLeftoverPermission
}

// Clean reports whether SpiceDB answers as the policy would. It may have more that does no harm.
func (d SchemaDrift) Clean() bool {
	for _, difference := range d.Differences {
		if difference.Effect != schema.Unused || isExcess(difference, d.applied) {
			return false
		}
	}
	return true
}
