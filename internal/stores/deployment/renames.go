package deployment

import (
	"context"
	"errors"
	"fmt"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/schema"
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/stores/policylog"
	"github.com/relsync/relsync/internal/stores/spicedb"
)

// ErrRenamePending stops anything but a rollout from putting a policy with a new rename in force.
var ErrRenamePending = errors.New("only relsync policy apply carries out a rename, so run that")

// RefuseRenames returns ErrRenamePending for the first of some renames, or nil if there are none.
func RefuseRenames(renames tuple.Renames) error {
	if len(renames) == 0 {
		return nil
	}
	return fmt.Errorf("the policy renames %s to %s: %w", renames[0].Old(), renames[0].To, ErrRenamePending)
}

// WithOldName returns the renames whose old relation a schema still has.
func WithOldName(renames tuple.Renames, stored schema.Schema, naming names.Naming) tuple.Renames {
	return renames.Where(func(r tuple.Rename) bool { return stored.HasRelation(naming.WriteType(r.Type), r.From) })
}

// Unfinished returns the renames whose old relation SpiceDB still had at the view's revision.
func (v View) Unfinished(renames tuple.Renames) tuple.Renames {
	return WithOldName(renames, v.Schema, v.client.Naming())
}

// PendingRenames returns the renames that some files declare and that are still to be made: those
// whose old relation is in SpiceDB or in the previous policy, which may be nil.
func PendingRenames(
	ctx context.Context, client *spicedb.Client, files, previous *policylog.Version,
) (tuple.Renames, error) {
	declared := previous.History().NotMade(files.Policy.Renames())
	if len(declared) == 0 {
		return nil, nil
	}
	stored, err := client.Schema(ctx)
	if err != nil {
		return nil, err
	}
	inSpiceDB := WithOldName(declared, stored, client.Under(files.Policy).Naming())
	return declared.Where(func(r tuple.Rename) bool {
		inPrevious := previous != nil && previous.Policy.Relation(r.Type, r.From) != nil
		return inPrevious || inSpiceDB.Renamed(r.Type, r.From)
	}), nil
}

// CheckNoRename fails with ErrRenamePending if the files declare a rename that has not been made yet.
// Nil files pass.
func (p Policies) CheckNoRename(ctx context.Context, files, previous *policylog.Version) error {
	if files == nil {
		return nil
	}
	pending, err := PendingRenames(ctx, p.spiceDB, files, previous)
	if err != nil {
		return err
	}
	return RefuseRenames(pending)
}

// WasInForceBeforeRestore reports whether a policy is the one that a restore has just replaced.
func (s Schema) WasInForceBeforeRestore(ctx context.Context, p *policy.Policy) (bool, error) {
	if s.positions == nil {
		return false, nil
	}
	log, err := s.positions.log.State(ctx)
	return log.PolicyBeforeRestore == p.Sources().Digest(), err
}
