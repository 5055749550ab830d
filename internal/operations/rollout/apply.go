package rollout

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/relsync/relsync/internal/core/schema"
	"github.com/relsync/relsync/internal/operations/progress"
	"github.com/relsync/relsync/internal/operations/replay"
	"github.com/relsync/relsync/internal/operations/wholestate"
	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/stores/policylog"
)

// Mode says what Apply does about tuples that the new schema does not allow.
type Mode uint8

const (
	// Strict changes nothing if there are any.
	Strict Mode = iota
	// Prune deletes them.
	Prune
	// Dev is for relsync dev, which applies the files whenever they are saved. It keeps the tuples
	// and the schema that they need, so that saving half a file loses nothing. Nor does it mark the
	// policy as applied, so the files still count at the next start.
	Dev
)

// Options say how to apply a plan.
type Options struct {
	Mode Mode
	// By names the operator, for the log.
	By string
	// Await waits until the active worker has applied the log up to a sequence.
	Await func(sequence uint64) error
	// Progress may be nil.
	Progress progress.Func
}

// Apply carries the plan out, and returns the policy's entry in the log.
//
// The schema first grows to hold the tuples of both policies. Then the entry goes in the log. Only
// when nothing writes the old policy's tuples any more does the schema shrink.
func (p *Plan) Apply(ctx context.Context, stores Stores, options Options) (*policylog.Version, error) {
	p.target = stores.schema.Following(p.previous)
	if err := p.CheckStillHolds(ctx); err != nil {
		return nil, err
	}
	if p.Blocking > 0 && options.Mode == Strict {
		return nil, fmt.Errorf("nothing was changed: %w", ErrBlocked)
	}
	if err := p.finishEarlierRenames(ctx, stores, options); err != nil {
		return nil, unfinished(err)
	}
	if err := p.target.DeleteExpiredIfSchemaIsAhead(ctx, p.previous, p.next); err != nil {
		return nil, err
	}
	if err := p.growSchema(ctx, p.target); err != nil {
		return nil, err
	}
	entry, err := p.appendEntry(ctx, stores.policies, options)
	if errors.Is(err, policylog.ErrChanged) {
		return nil, errors.Join(deployment.ErrSuperseded, stores.schema.WriteNewest(ctx))
	}
	if err != nil {
		return nil, unfinished(err)
	}
	p.target = stores.schema.Following(entry)
	// Until the entry was there, a repair or a slower writer could put the previous schema back.
	if err := p.growSchema(ctx, p.target); err != nil {
		return nil, unfinished(err)
	}
	if err := bringIntoForce(ctx, stores, entry, options); err != nil {
		return nil, unfinished(err)
	}
	if err := p.shrinkSchema(ctx, p.target, options.Mode); err != nil {
		return nil, unfinished(err)
	}
	return entry, nil
}

func unfinished(err error) error {
	if errors.Is(err, deployment.ErrSuperseded) {
		return err
	}
	return fmt.Errorf("%w; the change is not finished, so run this again", err)
}

func (p *Plan) growSchema(ctx context.Context, target deployment.Schema) error {
	if len(p.renamesToMake()) > 0 {
		return target.Write(ctx, p.next.Policy, deployment.Adding)
	}
	if p.Has(schema.Remove) {
		return target.Write(ctx, p.next.Policy, deployment.Between)
	}
	return target.Write(ctx, p.next.Policy, deployment.Exact)
}

func (p *Plan) shrinkSchema(ctx context.Context, target deployment.Schema, mode Mode) error {
	if !p.Has(schema.Remove) && len(p.next.EntryRenames()) == 0 {
		return nil
	}
	if mode == Prune {
		return p.PruneAndWrite(ctx)
	}
	err := p.Write(ctx)
	if mode == Dev && errors.Is(err, ErrBlocked) {
		return target.Write(ctx, p.next.Policy, deployment.Keeping)
	}
	return err
}

// appendEntry returns the log's entry for the new policy. It appends none if the newest will do.
func (p *Plan) appendEntry(
	ctx context.Context, policies deployment.Policies, options Options,
) (*policylog.Version, error) {
	var prune []policylog.Form
	if options.Mode == Prune {
		prune = policylog.Without(slices.Collect(maps.Keys(p.blockingForms)), policylog.Forms(p.next.Policy))
	}
	if p.previousWillDo(options.Mode, prune) {
		return p.previous, nil
	}
	proposed, err := policies.Propose(ctx, p.next, p.previous, prune, options.By)
	if err != nil {
		return nil, err
	}
	if options.Mode != Dev {
		proposed.Applied = true
	}
	entry, err := policies.Append(ctx, proposed, p.previous)
	if !errors.Is(err, policylog.ErrChanged) {
		return entry, err
	}
	// Another policy got there first. That is no conflict if it has the same files, as when a worker
	// starts with them during the same release.
	newest, _ := policies.Newest(ctx)
	if newest == nil || newest.Digest != p.Digest {
		return entry, err
	}
	if p.previous != nil && newest.Sequence <= p.previous.Sequence {
		return entry, err
	}
	p.previous = newest
	return p.appendEntry(ctx, policies, options)
}

func (p *Plan) previousWillDo(mode Mode, prune []policylog.Form) bool {
	if !p.isInLog() {
		return false
	}
	needsMarking := !p.previous.Applied && mode != Dev
	needsPruning := len(policylog.Without(prune, p.previous.AlreadyPruned)) > 0
	return !needsMarking && !needsPruning
}

// bringIntoForce waits for the active worker to get to the entry. It does not wait for a worker to
// appear, because the first policy is applied before any starts. With none, a replay prunes and renames.
func bringIntoForce(ctx context.Context, stores Stores, entry *policylog.Version, options Options) error {
	holder, err := stores.lease.Holder(ctx)
	if err != nil {
		return err
	}
	// Before an upgrade the active worker is of an earlier release, which reads no policy from the log.
	workerWillApply := holder.Name != "" && !holder.Replay && !entry.Upgrade
	if workerWillApply {
		return options.Await(entry.Sequence)
	}
	if len(entry.PruneNow) == 0 && len(entry.EntryRenames()) == 0 {
		return nil
	}
	return replayToEnd(ctx, stores, options)
}

func replayToEnd(ctx context.Context, stores Stores, options Options) error {
	request := replay.Request{Options: wholestate.Options{Progress: options.Progress}, By: options.By, DuringRollout: true}
	plan, err := stores.prepareReplay(ctx, request)
	if err != nil {
		return err
	}
	defer plan.Close()
	return plan.Write(ctx)
}
