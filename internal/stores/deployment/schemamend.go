package deployment

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/schema"
	"github.com/relsync/relsync/internal/core/zed"
	"github.com/relsync/relsync/internal/stores/policylog"
	"github.com/relsync/relsync/internal/stores/spicedb"
)

// SpiceDB's schema is wrong after a restore of SpiceDB, and after someone else has written it. Its
// tuples may be wrong as well, and must gain nothing from the right schema. So mending has two steps:
// BeginMend comes before the tuples are rebuilt, and Mend after.

// ErrMendBlocked means that a mended schema still has something that may allow too much.
var ErrMendBlocked = errors.New("tuples block its removal; see relsync schema --prune")

// WidenedByMend lists the permissions that may allow more once the schema is mended.
func (s Schema) WidenedByMend(ctx context.Context, newest *policylog.Version) ([]schema.Impact, error) {
	drifts, err := s.driftToMend(ctx, newest)
	if err != nil || len(drifts) == 0 {
		return nil, err
	}
	schemas, err := s.Compare(ctx, newest.Policy)
	if err != nil {
		return nil, err
	}
	impacts, err := schemas.Stored.Impacts(schemas.Scope, schemas.Wanted)
	return slices.DeleteFunc(impacts, func(impact schema.Impact) bool { return !impact.MayWiden }), err
}

// BeginMend adds what the schema lacks, and leaves it allowing only what both it and the log's newest
// policy allow. It writes nothing if Mend would not.
func (s Schema) BeginMend(ctx context.Context, newest *policylog.Version) error {
	drifts, err := s.driftToMend(ctx, newest)
	if err != nil || len(drifts) == 0 {
		return err
	}
	err = s.Following(newest).Write(ctx, newest.Policy, Between)
	if errors.Is(err, spicedb.ErrRefused) {
		// No schema can hold both, and the tuples cannot be written under the wrong one. So wrong tuples
		// may gain from the right schema until the rebuild ends, for which time status is not green.
		_, err = s.Mend(ctx, newest)
	}
	return err
}

// Mend gives SpiceDB the schema of the log's newest policy, and returns the drift that it found. What
// the policy lacks stays while tuples use it, and it is an error if that may widen access.
func (s Schema) Mend(ctx context.Context, newest *policylog.Version) ([]schema.Drift, error) {
	drifts, err := s.driftToMend(ctx, newest)
	if err != nil || len(drifts) == 0 {
		return nil, err
	}
	s = s.Following(newest)
	mustBeRemoved := func(d schema.Drift) bool { return d.Action == schema.Remove && isExcess(d, newest.Applied) }
	if newest.Applied || slices.ContainsFunc(drifts, mustBeRemoved) {
		err = s.writeExactOr(ctx, newest.Policy, Keeping)
	} else {
		err = s.Write(ctx, newest.Policy, Keeping)
	}
	if err != nil {
		return drifts, err
	}
	left, err := s.driftToMend(ctx, newest)
	if i := slices.IndexFunc(left, mustBeRemoved); i >= 0 {
		return drifts, fmt.Errorf("%s, and %w", left[i].Describe(), ErrMendBlocked)
	}
	return drifts, err
}

// driftToMend returns all the drift, or none. Before the first policy apply, relsync schema may have written
// a newer schema on purpose. That is mended only if it allows more than the policy, or lacks something.
func (s Schema) driftToMend(ctx context.Context, newest *policylog.Version) ([]schema.Drift, error) {
	schemas, err := s.Compare(ctx, newest.Policy)
	if err != nil {
		return nil, err
	}
	drifts := schemas.Drift()
	needsMending := func(d schema.Drift) bool { return d.Effect == schema.Widening || d.Action == schema.Add }
	if newest.Applied || slices.ContainsFunc(drifts, needsMending) {
		return drifts, nil
	}
	return nil, nil
}

// hasLostItsPart reports whether the deployment has applied its log to a SpiceDB that has since been
// emptied. A first start has not, and must leave it to the operator to add to others' definitions.
func (s Schema) hasLostItsPart(ctx context.Context, schemas Schemas) (bool, error) {
	if s.positions == nil {
		return false, nil
	}
	where, err := s.positions.Where(ctx)
	if err != nil {
		return false, err
	}
	log, err := s.positions.log.State(ctx)
	if err != nil || (!where.Checkpoint.Exists() && !log.Started) {
		return false, err
	}
	if !where.Cursor.Exists() {
		err := s.positions.checkNamespace(ctx, log.ID)
		return err == nil, err
	}
	// Under a .zed schema, deployments share the cursor's definition. So the cursor outlives the write
	// of another deployment, which had found SpiceDB empty too.
	holdsTuples := func(d *zed.Definition) bool {
		return len(d.Members) > 0 && s.client.Naming().ReadType(d.Name) != names.Cursor
	}
	return !slices.ContainsFunc(schemas.Stored.In(schemas.Scope), holdsTuples), nil
}
