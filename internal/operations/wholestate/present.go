package wholestate

import (
	"context"
	"errors"

	"github.com/relsync/relsync/internal/core/engine"
	"github.com/relsync/relsync/internal/operations/wholestate/load"
	"github.com/relsync/relsync/internal/operations/wholestate/transform"
	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/stores/fold"
	"github.com/relsync/relsync/internal/stores/ledger"
	"github.com/relsync/relsync/internal/stores/policylog"
)

// maxBacklog is how many messages a Present folds in memory.
const maxBacklog = 10_000

var errNeedsWholeState = errors.New("the backlog cannot be folded without the whole state")

// Present is the state at the end of the log, for reading a few resources. It must be closed.
type Present struct {
	engine.State
	Policy *policylog.Version
	// Applied is how far workers have got, and Sequence how far the state is.
	Applied, Sequence uint64

	// pipeline is nil unless the whole state had to be loaded.
	pipeline *Pipeline
}

// Close frees what the state holds.
func (p *Present) Close() {
	if p.pipeline != nil {
		p.pipeline.Close()
	}
}

// OpenPresent reads records from the ledger as they are asked for, with the backlog folded on top.
// Only if that cannot be done does it load the whole state.
func OpenPresent(ctx context.Context, d *deployment.Deployment, options Options) (*Present, error) {
	checkpoint, err := d.Ledger.Checkpoint(ctx)
	if err != nil {
		return nil, err
	}
	ledgerIsUsable := !checkpoint.IsFormat1() && checkpoint.Exists() && !checkpoint.Rebuilding
	if ledgerIsUsable && d.Log.Continues(ctx, checkpoint.Position) == nil {
		present, err := presentOverLedger(ctx, d, checkpoint)
		if !errors.Is(err, errNeedsWholeState) {
			return present, err
		}
	}

	var loaded load.Result
	pipeline, err := Start(ctx, d, options, func(p *Pipeline) (err error) {
		loaded, err = p.LoadEnd(ctx)
		return err
	})
	if err != nil {
		return nil, err
	}
	return &Present{
		State:    loaded.State,
		Policy:   loaded.State.Policy,
		Applied:  loaded.View.Cursor.Sequence,
		Sequence: loaded.State.At.Sequence,
		pipeline: pipeline,
	}, nil
}

func presentOverLedger(ctx context.Context, d *deployment.Deployment, checkpoint ledger.Checkpoint) (*Present, error) {
	policy, err := d.Policies.At(ctx, checkpoint)
	if err != nil {
		return nil, err
	}
	backlog := new(engine.Batch)
	present := &Present{
		State:    backlog.Over(fold.NewLive(ctx, d.Ledger, d.SpiceDB, checkpoint.Revision)),
		Policy:   policy,
		Applied:  checkpoint.Sequence,
		Sequence: checkpoint.Sequence,
	}
	holder, err := d.Lease.Holder(ctx)
	if err != nil {
		return nil, err
	}
	// A running worker gets to the end sooner, and would change the ledger under this fold.
	if holder.Name != "" {
		return present, nil
	}
	loop := transform.Loop{
		Log:      d.Log,
		Preparer: fold.Preparer{Policies: d.Policies.Store, Policy: policy},
		Stepper:  stepperOf(d),
	}
	target := backlogTarget{Present: present, backlog: backlog}
	if err := loop.Run(ctx, target, checkpoint.Sequence+1, transform.End); err != nil {
		return nil, err
	}
	return present, nil
}

// backlogTarget folds into memory, over the ledger.
type backlogTarget struct {
	*Present
	backlog *engine.Batch
}

// Before implements transform.Target.
func (t backlogTarget) Before(_ context.Context, entry fold.Entry) error {
	if entry.ChangesWholeState() || entry.Sequence > t.Applied+maxBacklog {
		return errNeedsWholeState
	}
	return nil
}

// Store implements transform.Target.
func (t backlogTarget) Store(entry fold.Entry, result fold.Result) error {
	t.backlog.Add(result.Effect)
	t.Policy = entry.Policy
	t.Sequence = entry.Sequence
	return nil
}
