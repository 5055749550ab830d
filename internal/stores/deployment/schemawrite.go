package deployment

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/schema"
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/stores/policylog"
	"github.com/relsync/relsync/internal/stores/spicedb"
)

// A write of the schema takes no precondition, so a slow writer can put an older schema over a newer
// one. Each writer therefore looks at the log before and after its write. If another policy has come
// meanwhile, it writes that one's schema.

// ErrSuperseded means that the log has got another policy since a change of the schema was decided.
var ErrSuperseded = errors.New("another policy has been applied meanwhile")

// cleanupTimeout bounds the work that follows a write even if the caller's context has ended.
const cleanupTimeout = 30 * time.Second

// NewestFunc reads the log's newest policy, which is nil if there is none.
type NewestFunc func(context.Context) (*policylog.Version, error)

// WithLog returns a Schema that can tell when the policy has changed.
func (s Schema) WithLog(newest NewestFunc) Schema {
	s.newest = newest
	return s
}

// Following returns a Schema for writes that were decided while a policy, which may be nil, was the
// log's newest. Without it, a write goes by the newest when it begins.
func (s Schema) Following(seen *policylog.Version) Schema {
	s.seen = &policylog.Ref{}
	if seen != nil {
		s.seen = &seen.Ref
	}
	return s
}

// CheckNotSuperseded fails with ErrSuperseded if a policy other than p has come after the one that s follows.
func (s Schema) CheckNotSuperseded(ctx context.Context, p *policy.Policy) error {
	if s.newest == nil || s.seen == nil {
		return nil
	}
	newest, err := s.newest(ctx)
	if err != nil || newest == nil {
		return err
	}
	if newest.Sequence != s.seen.Sequence && newest.Digest != p.Sources().Digest() {
		return ErrSuperseded
	}
	return nil
}

// Write writes a policy's schema, and keeps the definitions of others as they are.
func (s Schema) Write(ctx context.Context, p *policy.Policy, step SchemaStep) error {
	if s.newest != nil && s.seen == nil {
		newest, err := s.newest(ctx)
		if err != nil {
			return err
		}
		s = s.Following(newest)
	}
	schemas, err := s.compareForStep(ctx, p, step)
	if err != nil {
		return err
	}
	if err := s.CheckNotSuperseded(ctx, p); err != nil || len(schemas.Changes()) == 0 {
		return err
	}
	writeErr := s.replace(ctx, schemas)

	// A write that has timed out may have taken effect all the same.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), cleanupTimeout)
	defer cancel()
	err = s.CheckNotSuperseded(ctx, p)
	if errors.Is(err, ErrSuperseded) {
		return errors.Join(err, s.WriteNewest(ctx))
	}
	return errors.Join(writeErr, err)
}

// WriteNewest undoes the writes for a policy that has lost to another.
func (s Schema) WriteNewest(ctx context.Context) error {
	newest, err := s.newest(ctx)
	if err != nil || newest == nil {
		return err
	}
	// Tuples that block it mean that its own rollout is still under way, and will end with the exact schema.
	err = s.Following(newest).writeExactOr(ctx, newest.Policy, Between)
	if errors.Is(err, ErrSuperseded) {
		return s.WriteNewest(ctx)
	}
	if err != nil {
		return fmt.Errorf("its schema could not be put back, so run relsync schema: %w", err)
	}
	return nil
}

// writeExactOr takes another step if tuples use what the exact schema would remove.
func (s Schema) writeExactOr(ctx context.Context, p *policy.Policy, otherwise SchemaStep) error {
	schemas, err := s.Compare(ctx, p)
	if err != nil {
		return err
	}
	// SpiceDB would refuse it too, but only after a purge, which denies access while it runs.
	blocked, err := s.isBlocked(ctx, schemas.Changes())
	if err != nil {
		return err
	}
	if !blocked {
		if err := s.Write(ctx, p, Exact); !errors.Is(err, spicedb.ErrRefused) {
			return err
		}
	}
	return s.Write(ctx, p, otherwise)
}

func (s Schema) isBlocked(ctx context.Context, changes []schema.Change) (bool, error) {
	blocked := false
	for definition, removals := range schema.RemovalsByDefinition(changes) {
		err := s.client.Export(ctx, "", s.client.Naming().ReadType(definition), func(t tuple.Tuple) {
			blocks := func(removal schema.Change) bool { return removal.BlockedBy(s.client.Namespace(), t) }
			blocked = blocked || slices.ContainsFunc(removals, blocks)
		})
		if err != nil || blocked {
			return blocked, err
		}
	}
	return false, nil
}

// replace writes the wanted schema. First it deletes the expired tuples that would count again under that.
func (s Schema) replace(ctx context.Context, schemas Schemas) error {
	stored, scope := schemas.Stored, schemas.Scope
	if refusals := stored.PurgeRefusals(scope, schemas.Wanted); len(refusals) > 0 {
		return fmt.Errorf("%w: %s", spicedb.ErrRefused, strings.Join(refusals, "; "))
	}
	purges := stored.ExpiryPurges(scope, schemas.Wanted)
	if len(purges) == 0 {
		return s.client.WriteSchema(ctx, stored.Merge(scope, schemas.Wanted))
	}

	during, err := stored.DuringPurges(scope, purges)
	if err != nil {
		return err
	}
	err = s.client.PurgeUnder(ctx, during, purges)
	if err == nil {
		err = s.writeScope(ctx, scope, schemas.Wanted)
	}
	if err == nil {
		return nil
	}
	// The purge's schema denies access that is due, so it must not stay.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), cleanupTimeout)
	defer cancel()
	return errors.Join(err, s.writeScope(ctx, scope, stored.Only(scope)))
}

// writeScope reads the schema afresh, because others may have changed their parts during a long purge.
func (s Schema) writeScope(ctx context.Context, scope schema.Scope, part schema.Schema) error {
	current, err := s.client.Schema(ctx)
	if err != nil {
		return err
	}
	return s.client.WriteSchema(ctx, current.Merge(scope, part))
}

// DeleteExpiredIfSchemaIsAhead deletes the expired tuples of each relation that loses its expiration between two
// policies, if another tool has written that schema already. The previous policy may be nil.
func (s Schema) DeleteExpiredIfSchemaIsAhead(ctx context.Context, previous, next *policylog.Version) error {
	if previous == nil {
		return nil
	}
	schemas, err := s.Compare(ctx, next.Policy)
	if err != nil {
		return err
	}
	earlier, err := schema.Parse(previous.Policy.Schema(s.client.Namespace()))
	if err != nil {
		return err
	}
	for _, purge := range earlier.ExpiryPurges(schemas.Scope, schemas.Wanted) {
		if !schemas.Stored.CountsExpired(purge) {
			continue
		}
		if err := s.client.PurgeExpired(ctx, purge); err != nil {
			return err
		}
	}
	return nil
}
