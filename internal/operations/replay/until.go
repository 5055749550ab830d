package replay

import (
	"context"
	"fmt"

	"github.com/relsync/relsync/internal/operations/wholestate"
	"github.com/relsync/relsync/internal/operations/wholestate/load"
	"github.com/relsync/relsync/internal/operations/wholestate/state"
	"github.com/relsync/relsync/internal/stores/deployment"
)

// Lookback is how the state at one sequence differs from the state now.
type Lookback struct {
	Sequence uint64 `json:"sequence"`
	// Add and Remove count what going back would take.
	Add      int      `json:"add"`
	Remove   int      `json:"remove"`
	OnlyThen []string `json:"only_then"`
	OnlyNow  []string `json:"only_now"`
}

// Until compares what the workers had decided at a sequence with the end of the log.
func Until(ctx context.Context, d *deployment.Deployment, sequence uint64, options wholestate.Options) (Lookback, error) {
	var lookback Lookback
	err := wholestate.Run(ctx, d, options, func(p *wholestate.Pipeline) error {
		loaded, err := p.LoadEnd(ctx)
		if err != nil {
			return err
		}
		lookback.Sequence = min(sequence, loaded.State.At.Sequence)
		then, err := stateAt(ctx, p, loaded, lookback.Sequence)
		if err != nil {
			return err
		}
		lookback.OnlyThen, lookback.OnlyNow, err = p.Comparer.WithEarlier(loaded.State, then)
		return err
	})
	lookback.Add = len(lookback.OnlyThen)
	lookback.Remove = len(lookback.OnlyNow)
	return lookback, err
}

func stateAt(ctx context.Context, p *wholestate.Pipeline, now load.Result, sequence uint64) (*state.State, error) {
	earlier, err := p.Transformer.StateAt(ctx, now, sequence)
	if err != nil || earlier.State != nil {
		return earlier.State, err
	}
	if sequence < now.State.At.UpgradedAt && p.Archive.LogState().Complete {
		return p.Upgrader.StateAt(ctx, now.State, sequence)
	}
	return nil, fmt.Errorf("the log has been trimmed or has lost messages, so it reaches back only to sequence %d",
		earlier.Reach)
}
