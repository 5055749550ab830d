package replay

import (
	"context"
	"errors"

	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/operations/wholestate"
	"github.com/relsync/relsync/internal/operations/wholestate/compare"
	"github.com/relsync/relsync/internal/operations/wholestate/load"
	"github.com/relsync/relsync/internal/operations/wholestate/state"
	"github.com/relsync/relsync/internal/operations/wholestate/transform"
	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/stores/policylog"
)

// Request is what an operator asks of a replay. With only By set, it is a repair: SpiceDB gets what
// the workers decided.
type Request struct {
	wholestate.Options
	// Remap, if set, is the policy to judge the old events by. If it is not the log's, it is put there.
	Remap *policylog.Version
	// Scope says whether foreign and retired tuples are removed too.
	Scope compare.Scope
	// LiftsOnlyListedBans makes Write fail if it would lift a ban that the plan does not list.
	LiftsOnlyListedBans bool
	// Loss says whether to go on where messages are gone.
	Loss load.Loss
	// By names the operator, to the log and to the workers.
	By string
	// DuringRollout leaves the schema to the rollout that asks for the replay.
	DuringRollout bool
}

// Plan is a replay that has been worked out beside the workers and not yet written. It must be closed.
type Plan struct {
	Drift  *compare.Drift
	Result Result

	request  Request
	stores   writeStores
	pipeline *wholestate.Pipeline
	// newest is the log's newest policy, or nil.
	newest *policylog.Version
	// loaded is what the workers decided, and target is what to make of that. They hold the same
	// state unless the request has a remap.
	loaded load.Result
	target transform.Remapped
}

// Prepare works out the end of the log, and compares it with SpiceDB. It writes nothing.
func Prepare(ctx context.Context, d *deployment.Deployment, request Request) (*Plan, error) {
	newest, err := d.Policies.Newest(ctx)
	if err != nil {
		return nil, err
	}
	if err := d.Policies.CheckNoRename(ctx, request.Remap, newest); err != nil {
		return nil, err
	}
	var plan *Plan
	_, err = wholestate.Start(ctx, d, request.Options, func(pipeline *wholestate.Pipeline) error {
		plan = &Plan{request: request, stores: writeStoresOf(d), pipeline: pipeline, newest: newest}
		return plan.prepare(ctx)
	})
	if err != nil {
		return nil, err
	}
	return plan, nil
}

// Close frees the scratch store. The drift cannot be read after that.
func (p *Plan) Close() { p.pipeline.Close() }

// Recreated reports that the log is not the one that SpiceDB or the ledger has applied.
func (p *Plan) Recreated() bool { return p.loaded.Recreated }

// Lost says which messages are gone and were passed over, or is empty.
func (p *Plan) Lost() string { return p.loaded.Lost }

// Policy returns the policy in force at the end of the log.
func (p *Plan) Policy() *policylog.Version { return p.loaded.State.Policy }

func (p *Plan) prepare(ctx context.Context) (err error) {
	p.loaded, err = p.pipeline.Loader.Load(ctx, load.Request{Loss: p.request.Loss})
	if err != nil {
		return err
	}
	err = p.pipeline.CatchUpWithSpiceDB(ctx, &p.loaded, func() error { return p.findTarget(ctx) })
	if err != nil {
		return err
	}
	if err := p.checkPrune(); err != nil {
		return err
	}
	p.Drift, err = p.pipeline.Comparer.WithSpiceDB(ctx, p.target.State, p.loaded.View, p.request.Scope)
	if err != nil {
		return err
	}
	p.Result = Result{From: p.target.From}
	if err := p.Result.describeLetters(p.loaded.State, p.target.State); err != nil {
		return err
	}
	if err := p.listWidenedPermissions(ctx); err != nil {
		return err
	}
	if err := p.Drift.EachWidening(p.listWidening); err != nil {
		return err
	}
	return p.Result.describeDrift(p.Drift, p.target.State)
}

// listWidening is the plan's guard.
func (p *Plan) listWidening(update tuple.Update) {
	p.Result.Widening.Add(update, p.pipeline.Comparer.Namespace)
}

func (p *Plan) findTarget(ctx context.Context) (err error) {
	decided := p.loaded.State
	if p.request.Remap == nil {
		p.target = transform.Unchanged(decided)
		return nil
	}
	policy := decided.Policy
	if p.request.Remap.Digest != policy.Digest {
		policy = p.request.Remap.Follow(policy, nil)
	}
	p.target, err = p.pipeline.Transformer.Remap(ctx, decided, policy)
	return err
}

// checkPrune refuses to remove foreign tuples where the log cannot tell which those are.
func (p *Plan) checkPrune() error {
	if p.request.Scope != compare.AllTuples {
		return nil
	}
	hasEvents, err := anyEventApplied(p.loaded.State)
	switch {
	case err != nil:
		return err
	case p.loaded.Lost != "":
		return errors.New("--prune is refused: the log has lost its beginning or other messages, " +
			"so it cannot tell which tuples are foreign")
	case p.loaded.Recreated:
		return errors.New("--prune is refused: the log was recreated and has lost its beginning; " +
			"run relsync replay and relsync import first")
	case !hasEvents:
		return errors.New("--prune is refused: the log is empty, so it would remove every tuple; " +
			"run relsync import first")
	}
	return nil
}

// anyEventApplied looks for a record with a type, which only an event gives it.
func anyEventApplied(s *state.State) (bool, error) {
	return state.Stopped(s.Each(func(id string, value []byte) error {
		r, err := record.Parse(id, value)
		if err != nil || r.Type != "" {
			return state.ErrStop
		}
		return nil
	}, record.Records))
}
