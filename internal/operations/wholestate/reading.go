package wholestate

import (
	"context"
	"errors"
	"fmt"

	"github.com/relsync/relsync/internal/operations/wholestate/compare"
	"github.com/relsync/relsync/internal/operations/wholestate/load"
	"github.com/relsync/relsync/internal/operations/wholestate/state"
	"github.com/relsync/relsync/internal/operations/wholestate/transform"
	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/stores/eventlog"
	"github.com/relsync/relsync/internal/stores/scratch"
)

// ErrReplayFirst stops an operation that would append to a log which SpiceDB has not applied.
var ErrReplayFirst = fmt.Errorf("%w; run relsync replay first", eventlog.ErrRecreated)

// LoadEnd returns the state at the end of the log.
func (p *Pipeline) LoadEnd(ctx context.Context) (load.Result, error) {
	loaded, err := p.Loader.Load(ctx, load.Request{})
	if err != nil {
		return load.Result{}, err
	}
	return loaded, p.Transformer.CatchUp(ctx, loaded, transform.End)
}

// LoadApplied returns a state that is fit to be saved. It is as far as workers have applied the log,
// or at its end if that is not known.
func (p *Pipeline) LoadApplied(ctx context.Context) (load.Result, error) {
	loaded, err := p.Loader.Load(ctx, load.Request{})
	switch {
	case err != nil:
		return load.Result{}, err
	case loaded.Recreated:
		return load.Result{}, fmt.Errorf("%w; see relsync status", eventlog.ErrRecreated)
	case loaded.Upgraded:
		return load.Result{}, errors.New("no worker of this release has taken over the ledger yet; start one first")
	case loaded.State.Policy.Sequence == 0:
		return load.Result{}, errors.New("the log has no policy yet; start a worker, or run relsync policy apply")
	case loaded.Source == load.LedgerAtCursor:
		return loaded, nil
	}
	return loaded, p.Transformer.CatchUp(ctx, loaded, transform.End)
}

// CatchUpWithSpiceDB folds a loaded state to the end of the log, and gives it a view of SpiceDB that
// is as near to it as can be. Workers go on meanwhile, so a long first round is followed by a short
// second one. The caller may do long work of its own at the end of each round.
func (p *Pipeline) CatchUpWithSpiceDB(ctx context.Context, loaded *load.Result, endRound func() error) error {
	const rounds = 2
	for range rounds {
		if err := p.Loader.RenewView(ctx, loaded); err != nil {
			return err
		}
		if err := p.Transformer.CatchUp(ctx, *loaded, transform.End); err != nil {
			return err
		}
		if err := endRound(); err != nil {
			return err
		}
		if compare.Aligned(loaded.State, loaded.View.Cursor) {
			break
		}
	}
	return nil
}

// CompareNow compares a loaded state with SpiceDB as it is now. It is for the sole writer.
func (p *Pipeline) CompareNow(ctx context.Context, loaded *load.Result, scope compare.Scope) (*compare.Drift, error) {
	if err := p.Loader.RenewView(ctx, loaded); err != nil {
		return nil, err
	}
	return p.Comparer.WithSpiceDB(ctx, loaded.State, loaded.View, scope)
}

// Draft is a private copy of the state at the end of the log. It is for trying messages out before
// they are appended. It must be closed.
type Draft struct {
	*state.State
	scratch *scratch.DB
}

// OpenDraft loads the state, and folds the rest of the log.
func OpenDraft(ctx context.Context, d *deployment.Deployment, options Options) (*Draft, error) {
	return openDraft(ctx, d, options, load.RefuseLoss)
}

// OpenDraftOfWhatIsLeft is OpenDraft for a caller that only looks. It also reads a log that was recreated or
// has lost messages, as a replay would.
func OpenDraftOfWhatIsLeft(ctx context.Context, d *deployment.Deployment, options Options) (*Draft, error) {
	return openDraft(ctx, d, options, load.AcceptLoss)
}

func openDraft(ctx context.Context, d *deployment.Deployment, options Options, loss load.Loss) (*Draft, error) {
	var draft *Draft
	_, err := startOnce(ctx, d, options, func(p *Pipeline) error {
		loaded, err := p.Loader.Load(ctx, load.Request{Loss: loss})
		if err != nil {
			return err
		}
		if loaded.Recreated && loss == load.RefuseLoss {
			return ErrReplayFirst
		}
		draft = &Draft{State: loaded.State, scratch: p.Scratch}
		return p.Transformer.CatchUp(ctx, loaded, transform.End)
	})
	if err != nil {
		return nil, err
	}
	return draft, nil
}

// NewSpace returns room in the scratch store.
func (d *Draft) NewSpace() *scratch.Space { return d.scratch.NewSpace() }

// Close frees the scratch store.
func (d *Draft) Close() { d.scratch.Close() }
