package replay

import (
	"cmp"
	"context"
	"fmt"
	"strings"

	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/operations/wholestate"
	"github.com/relsync/relsync/internal/operations/wholestate/load"
	"github.com/relsync/relsync/internal/operations/wholestate/state"
	"github.com/relsync/relsync/internal/operations/wholestate/write"
	"github.com/relsync/relsync/internal/stores/commit"
	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/stores/ledger"
	"github.com/relsync/relsync/internal/stores/policylog"
	"github.com/relsync/relsync/internal/stores/spicedb"
)

// writeStores are what writing a plan uses beside the pipeline.
type writeStores struct {
	takeover takeover
	schema   deployment.Schema
	policies deployment.Policies
}

func writeStoresOf(d *deployment.Deployment) writeStores {
	return writeStores{
		takeover: takeover{lease: d.Lease, progress: d.Positions, stores: commit.StoresOf(d)},
		schema:   d.Schema,
		policies: d.Policies,
	}
}

// writeState is Write for the tuples and the ledger.
func (p *Plan) writeState(ctx context.Context) error {
	remaps, err := p.remapChangesState()
	if err != nil {
		return err
	}
	if !remaps && !p.bringsPolicy() {
		upToDate, err := p.pipeline.Writer.UpToDate(ctx, p.loaded, p.Drift)
		if err != nil {
			return err
		}
		if upToDate {
			clean := ledger.Findings{Time: p.Drift.Began, Sequence: p.Drift.Sequence}
			return p.stores.takeover.stores.Ledger.SetFindingsIfNewer(ctx, clean)
		}
	}
	wanted := cmp.Or(p.request.Remap, p.newest, p.request.Files)
	if _, err := p.stores.schema.Following(p.newest).Ensure(ctx, wanted.Policy); err != nil {
		return err
	}

	attempts := planWriter{Plan: p, listed: p.Result.Widening, remapToAppend: remaps}
	owner, err := p.stores.takeover.run(ctx, p.request.By, wanted, attempts.try)
	if err != nil {
		return fmt.Errorf("%w; it is safe to run this again", err)
	}
	return owner.Incomplete()
}

// bringsPolicy reports whether the replay puts a policy in the log.
func (p *Plan) bringsPolicy() bool {
	if p.newest == nil {
		return true
	}
	return p.request.Remap != nil && p.request.Remap.Digest != p.newest.Digest
}

// remapChangesState reports whether the target has other records than the workers' state. If it has
// not, the log needs no entry for the remap.
func (p *Plan) remapChangesState() (bool, error) {
	if p.target.State == p.loaded.State {
		return false, nil
	}
	// The workers' records have these marks, so the target's would differ without them.
	if err := write.NoteForeign(p.target.State, p.Drift); err != nil {
		return false, err
	}
	return state.Stopped(state.Differences(p.loaded.State, p.target.State, func(key string, _, _ []byte) error {
		if strings.HasPrefix(key, record.Blobs.Key(policylog.Blob)) {
			return nil
		}
		return state.ErrStop
	}))
}

// planWriter writes a plan, in as many attempts as it takes to win the cursor from the workers.
type planWriter struct {
	*Plan
	// listed is what the operator has been shown.
	listed wholestate.Widening
	// remapToAppend says that the log still lacks the entry for the plan's remap.
	remapToAppend bool
}

// try does not write the plan's target. It tells the log of the remap and folds that entry, as every
// later rebuild will, so that they all agree.
func (w *planWriter) try(ctx context.Context, owner *commit.Owner) (err error) {
	request := load.Request{Role: load.SoleWriter, Loss: w.request.Loss}
	reloaded, err := w.pipeline.Loader.Reload(ctx, request, w.loaded)
	if err != nil {
		return err
	}
	w.loaded = reloaded
	driftStillHolds := w.nothingMoved()
	if err := w.appendEntries(ctx); err != nil {
		return err
	}
	changes, err := w.pipeline.Transformer.CatchUpAndCount(ctx, w.loaded)
	if err != nil {
		return err
	}
	if !driftStillHolds || changes > 0 {
		// The old drift holds an index of every tuple, which need not be in memory twice.
		w.Drift = nil
		w.Drift, err = w.pipeline.CompareNow(ctx, &w.loaded, w.request.Scope)
		if err != nil {
			return err
		}
	}
	if err := w.checkPrune(); err != nil {
		return err
	}
	if err := w.checkLiftedBans(); err != nil {
		return err
	}
	if err := w.Result.describeDrift(w.Drift, w.loaded.State); err != nil {
		return err
	}
	w.Result.Widening = wholestate.Widening{}
	return w.pipeline.Writer.Write(ctx, owner, w.loaded, w.Drift, w.listWidening)
}

func (w *planWriter) checkLiftedBans() error {
	if !w.request.LiftsOnlyListedBans {
		return nil
	}
	var now wholestate.Widening
	if err := w.Drift.EachWidening(func(update tuple.Update) { now.Add(update, w.pipeline.Comparer.Namespace) }); err != nil {
		return err
	}
	if err := w.listed.CheckListsBansOf(now); err != nil {
		return fmt.Errorf("%w, so nothing was pruned, though a worker may finish the rest of the replay", err)
	}
	return nil
}

// nothingMoved reports whether the state, the log and SpiceDB are all as they were when the drift was
// found. That spares the refill of a large SpiceDB a second export.
func (w *planWriter) nothingMoved() bool {
	if w.Drift == nil || w.loaded.Source != load.EarlierLoad {
		return false
	}
	// Taking the cursor was one write. It changed no tuple, unless it finished a write in pieces.
	then := w.Drift.Cursor
	onlyTaken := w.loaded.View.Cursor.Step == then.Step+1 && then.Phase != spicedb.InPieces
	return onlyTaken && w.pipeline.Archive.LogState().Last == w.Drift.Sequence
}

func (w *planWriter) appendEntries(ctx context.Context) error {
	if err := w.appendPolicy(ctx); err != nil {
		return err
	}
	if !w.remapToAppend {
		return nil
	}
	log := w.pipeline.Archive.Log
	if _, err := log.Append(ctx, log.RemapMessage(w.request.By)); err != nil {
		return err
	}
	w.remapToAppend = false
	return nil
}

// appendPolicy puts the plan's policy in the log, unless it is there. It fails if someone else has put
// another there since the plan was made.
func (w *planWriter) appendPolicy(ctx context.Context) error {
	newest, err := w.stores.policies.Newest(ctx)
	if err != nil {
		return err
	}
	if newest != nil {
		if w.request.Remap == nil || w.request.Remap.Digest == newest.Digest {
			return nil
		}
		if w.newest == nil || newest.Sequence != w.newest.Sequence {
			return policylog.ErrChanged
		}
	}
	w.newest, err = w.stores.policies.Offer(ctx, cmp.Or(w.request.Remap, w.request.Files), newest, w.request.By)
	return err
}
