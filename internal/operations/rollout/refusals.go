package rollout

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/relsync/relsync/internal/core/schema"
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/stores/deployment"
)

// Refused returns an error that lists the plan's refusals, or nil if it has none.
func (p *SchemaPlan) Refused() error {
	if len(p.Refusals) == 0 {
		return nil
	}
	return fmt.Errorf("nothing was changed: %s", strings.Join(p.Refusals, "\n"))
}

// findRefusals looks for all that would stop the plan's last write of the schema, but for blocking tuples.
func (p *SchemaPlan) findRefusals(ctx context.Context) error {
	if len(p.Changes) == 0 {
		return nil
	}
	stored, wanted := p.schemas.Stored, p.schemas.Wanted
	p.Refusals = stored.Refusals(p.schemas.Scope, wanted)
	client := p.target.Client()
	for _, obstacle := range stored.Obstacles(p.Changes, wanted) {
		if stored.Member(obstacle.Definition, obstacle.Relation) == nil {
			continue
		}
		err := client.Export(ctx, "", client.Naming().ReadType(obstacle.Definition), func(t tuple.Tuple) {
			meets := t.Relation == obstacle.Relation && t.SubjectType(client.Namespace()) == obstacle.Subject
			if meets && !slices.Contains(p.Refusals, obstacle.Refusal) {
				p.Refusals = append(p.Refusals, obstacle.Refusal)
			}
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// findRefusalsBetween is for a plan that first writes a schema for the tuples of both policies.
func (p *SchemaPlan) findRefusalsBetween() (err error) {
	if len(p.Refusals) == 0 && p.Has(schema.Remove) {
		p.Refusals, err = p.schemas.Stored.RefusalsBetween(p.schemas.Scope, p.schemas.Wanted)
	}
	return err
}

// CheckStillHolds fails if the plan was refused, or if the log's policy or SpiceDB's schema has changed
// since it was made, as it can while the operator is asked. Changes that have been made meanwhile are no conflict.
func (p *SchemaPlan) CheckStillHolds(ctx context.Context) error {
	if err := p.Refused(); err != nil {
		return err
	}
	const advice = "run this again to see what it would change now"
	err := p.target.CheckNotSuperseded(ctx, p.policy)
	if errors.Is(err, deployment.ErrSuperseded) {
		return fmt.Errorf("nothing was changed: %w; %s", err, advice)
	}
	if err != nil {
		return err
	}
	now, err := p.target.Compare(ctx, p.policy)
	if err != nil {
		return err
	}
	for _, change := range now.Changes() {
		if !slices.Contains(p.Changes, change) {
			return fmt.Errorf("nothing was changed: SpiceDB's schema has been written meanwhile; %s", advice)
		}
	}
	return nil
}
