package rollout

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/relsync/relsync/internal/core/engine"
	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/schema"
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/operations/wholestate"
	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/stores/policylog"
	"github.com/relsync/relsync/internal/stores/spicedb"
)

// maxListed bounds the tuples that a plan names.
const maxListed = 1000

// ErrBlocked means that tuples use what the schema would remove.
var ErrBlocked = errors.New("tuples block the removal; pass --prune to delete them first")

// SchemaPlan is what it takes to give SpiceDB a policy's schema. It needs no NATS.
type SchemaPlan struct {
	Changes []schema.Change `json:"schema"`
	// Blocking counts the tuples that use what the changes remove. SpiceDB refuses the schema while
	// they exist. BlockingTuples lists up to 1,000 of them.
	Blocking       int      `json:"remove"`
	BlockingTuples []string `json:"removed"`
	// Renames are those whose old relation SpiceDB still has, and Moving counts their tuples.
	Renames tuple.Renames `json:"renames,omitempty"`
	Moving  int           `json:"move,omitempty"`
	// InUse counts the blocking tuples for each change.
	InUse map[schema.Change]int `json:"-"`
	// Impacts are the permissions whose meaning changes.
	Impacts []schema.Impact `json:"permissions"`
	// Purges names the tuples of which the expired ones go.
	Purges []schema.ExpiryPurge `json:"expired"`
	// Refusals says why the changes cannot be made, if so.
	Refusals []string `json:"refusals,omitempty"`
	// LiftedBans are the blocking tuples that take access away under SpiceDB's schema.
	LiftedBans wholestate.Widening `json:"-"`

	target        deployment.Schema
	policy        *policy.Policy
	schemas       deployment.Schemas
	blockingForms map[policylog.Form]bool
	// bans has the keys of LiftedBans.
	bans map[tuple.Tuple]bool
	// eachBanInLog, if set, passes on the bans at the end of the log that the policy has no room for.
	eachBanInLog func(ctx context.Context, each func(tuple.Tuple)) error
}

// PlanSchema compares SpiceDB's schema with a policy's.
func PlanSchema(ctx context.Context, target deployment.Schema, p *policy.Policy) (*SchemaPlan, error) {
	schemas, err := target.Compare(ctx, p)
	if err != nil {
		return nil, err
	}
	plan := &SchemaPlan{
		Changes:        schemas.Changes(),
		BlockingTuples: []string{},
		Renames:        deployment.WithOldName(allRenames(p), schemas.Stored, target.Client().Naming()),
		InUse:          map[schema.Change]int{},
		target:         target,
		policy:         p,
		schemas:        schemas,
		Purges:         schemas.Stored.ExpiryPurges(schemas.Scope, schemas.Wanted),
		bans:           map[tuple.Tuple]bool{},
		blockingForms:  map[policylog.Form]bool{},
	}
	if err := plan.eachInUse(ctx, plan.count); err != nil {
		return nil, err
	}
	slices.Sort(plan.BlockingTuples)
	renamed, err := schemas.Stored.Renamed(schemas.Scope, plan.Renames)
	if err != nil {
		// The stored schema reports more permissions as changed, and never fewer.
		renamed = schemas.Stored
	}
	plan.Impacts, err = renamed.Impacts(schemas.Scope, schemas.Wanted)
	if err != nil {
		return nil, err
	}
	if err := plan.findRefusals(ctx); err != nil {
		return nil, err
	}
	if plan.Blocking > 0 {
		return plan, plan.findRefusalsBetween()
	}
	return plan, nil
}

func (p *SchemaPlan) count(change schema.Change, t tuple.Tuple) {
	if p.moves(t) {
		p.Moving++
		return
	}
	p.InUse[change]++
	p.countBlocking(t, p.isBan(t))
}

func (p *SchemaPlan) countBlocking(t tuple.Tuple, isBan bool) {
	p.Blocking++
	if isBan {
		p.bans[t.Key()] = true
		p.LiftedBans.Add(tuple.Update{Tuple: t, Delete: true}, p.target.Client().Namespace())
	}
	p.blockingForms[policylog.FormOf(t)] = true
	if len(p.BlockingTuples) < maxListed {
		p.BlockingTuples = append(p.BlockingTuples, t.Text(p.target.Client().Namespace()))
	}
}

// eachBlocking is eachInUse without the tuples that a rename moves, so that no prune deletes those.
func (p *SchemaPlan) eachBlocking(ctx context.Context, each func(schema.Change, tuple.Tuple)) error {
	return p.eachInUse(ctx, func(change schema.Change, t tuple.Tuple) {
		if !p.moves(t) {
			each(change, t)
		}
	})
}

// eachInUse passes on each tuple that SpiceDB has now and that uses what a change removes, with the first such change.
func (p *SchemaPlan) eachInUse(ctx context.Context, each func(schema.Change, tuple.Tuple)) error {
	client := p.target.Client()
	for definition, removals := range schema.RemovalsByDefinition(p.Changes) {
		err := client.Export(ctx, "", client.Naming().ReadType(definition), func(t tuple.Tuple) {
			for _, removal := range removals {
				if removal.BlockedBy(client.Namespace(), t) {
					each(removal, t)
					return
				}
			}
		})
		// A definition that is already gone has no tuples.
		if err != nil && !errors.Is(err, spicedb.ErrSchema) {
			return err
		}
	}
	return nil
}

// isBan reports whether deleting a tuple may widen access. The new policy need not have its relation,
// so SpiceDB's schema decides.
func (p *SchemaPlan) isBan(t tuple.Tuple) bool {
	relation := p.schemas.Stored.Member(p.target.Client().Naming().WriteType(t.Resource.Type), t.Relation)
	return relation != nil && engine.Widens(relation.Direction, tuple.Update{Tuple: t, Delete: true})
}

// Has reports whether any change does one of these things.
func (p *SchemaPlan) Has(actions ...schema.Action) bool {
	return slices.ContainsFunc(p.Changes, func(c schema.Change) bool { return slices.Contains(actions, c.Action) })
}

// Write writes the schema, or fails with ErrBlocked. It looks for blocking tuples again, because
// they may have come or gone since the plan was made.
func (p *SchemaPlan) Write(ctx context.Context) error {
	blocked := false
	err := p.eachBlocking(ctx, func(schema.Change, tuple.Tuple) { blocked = true })
	if blocked {
		return ErrBlocked
	}
	if err != nil {
		return err
	}
	return p.target.Write(ctx, p.policy, deployment.Exact)
}

// PruneAndWrite deletes the tuples that block the schema, and then writes it.
func (p *SchemaPlan) PruneAndWrite(ctx context.Context) error {
	// The new policy's bans must be in force before the old ones go.
	if p.Blocking > 0 {
		if err := p.target.Write(ctx, p.policy, deployment.Between); err != nil {
			return err
		}
	}
	// A grant must not outlast the ban that goes with it.
	if p.LiftedBans.Widen > 0 {
		if err := p.prune(ctx, p.isBan); err != nil {
			return err
		}
	}
	if err := p.prune(ctx, func(tuple.Tuple) bool { return false }); err != nil {
		return err
	}
	return p.target.Write(ctx, p.policy, deployment.Exact)
}

// prune deletes in batches while the export goes on, because the tuples may not fit in memory.
func (p *SchemaPlan) prune(ctx context.Context, spare func(tuple.Tuple) bool) error {
	const batchSize = 1000
	var batch []tuple.Tuple
	var deleteErr error
	flush := func() {
		deleteErr = p.target.Client().Prune(ctx, batch)
		batch = nil
	}
	exportErr := p.eachBlocking(ctx, func(_ schema.Change, t tuple.Tuple) {
		if deleteErr != nil || spare(t) {
			return
		}
		batch = append(batch, t)
		if len(batch) == batchSize {
			flush()
		}
	})
	// What was found has to go, even if the export then failed.
	if len(batch) > 0 {
		flush()
	}
	return cmp.Or(exportErr, deleteErr)
}
