package rollout

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/schema"
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/stores/policylog"
	"github.com/relsync/relsync/internal/stores/spicedb"
)

// maxListed bounds the tuples that a plan names.
const maxListed = 1000

// SchemaPlan is what giving SpiceDB a policy's schema takes. It needs no NATS.
type SchemaPlan struct {
	Changes []schema.Change `json:"schema"`
	// Remove counts the tuples that block a removal, and Removed lists up to 1,000 of them.
	Remove  int      `json:"remove"`
	Removed []string `json:"removed"`
	// InUse counts them for each change.
	InUse map[schema.Change]int `json:"-"`

	target deployment.Schema
	client *spicedb.Client
	policy *policy.Policy
	forms  map[policylog.Form]bool
}

// PlanSchema compares SpiceDB's schema with a policy's.
func PlanSchema(ctx context.Context, target deployment.Schema, p *policy.Policy) (*SchemaPlan, error) {
	schemas, err := target.Compare(ctx, p)
	if err != nil {
		return nil, err
	}
	client := target.Client()
	namespace := client.Namespace()
	plan := &SchemaPlan{
		Changes: schemas.Changes(), Removed: []string{},
		InUse: map[schema.Change]int{}, target: target, client: client, policy: p, forms: map[policylog.Form]bool{},
	}
	err = plan.eachBlocking(ctx, func(change schema.Change, t tuple.Tuple) {
		if plan.Remove++; plan.Remove <= maxListed {
			plan.Removed = append(plan.Removed, t.Text(namespace))
		}
		plan.InUse[change]++
		plan.forms[policylog.FormOf(t)] = true
	})
	slices.Sort(plan.Removed)
	return plan, err
}

func (p *SchemaPlan) eachBlocking(ctx context.Context, each func(schema.Change, tuple.Tuple)) error {
	namespace, removals := p.client.Namespace(), map[string][]schema.Change{}
	for _, change := range p.Changes {
		if change.Action == schema.Remove && (change.Kind == "relation" || change.Kind == "subject") {
			removals[change.Definition] = append(removals[change.Definition], change)
		}
	}
	for definition, changes := range removals {
		err := p.client.Export(ctx, "", p.client.Naming().ReadType(definition), func(t tuple.Tuple) {
			if i := slices.IndexFunc(changes, func(c schema.Change) bool { return c.BlockedBy(namespace, t) }); i >= 0 {
				each(changes[i], t)
			}
		})
		if err != nil && !errors.Is(err, spicedb.ErrSchema) {
			return err
		}
	}
	return nil
}

// Has reports whether any change does one of these things.
func (p *SchemaPlan) Has(actions ...schema.Action) bool {
	return slices.ContainsFunc(p.Changes, func(c schema.Change) bool { return slices.Contains(actions, c.Action) })
}

// Write writes the schema, and with prune first deletes the tuples that block it.
func (p *SchemaPlan) Write(ctx context.Context, prune bool) error {
	const piece = 1000
	var blocking []tuple.Tuple
	var failure error
	blocked := 0
	err := p.eachBlocking(ctx, func(_ schema.Change, t tuple.Tuple) {
		if blocked++; prune && failure == nil {
			if blocking = append(blocking, t); len(blocking) == piece {
				failure, blocking = p.client.Prune(ctx, blocking), nil
			}
		}
	})
	if blocked > 0 && !prune {
		return ErrBlocked
	}
	if err := cmp.Or(err, failure, p.client.Prune(ctx, blocking)); err != nil {
		return err
	}
	return p.target.Write(ctx, p.policy, deployment.Exact)
}

// ErrBlocked means that tuples use what the schema would remove.
var ErrBlocked = errors.New("tuples block the removal; pass --prune to delete them first")
