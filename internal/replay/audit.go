package replay

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/relsync/relsync/internal/deployment"
	"github.com/relsync/relsync/internal/graph"
)

// Audit is how the result of the log at one sequence differs from its result now.
type Audit struct {
	Sequence uint64 `json:"sequence"`
	// Add and Remove count what going back would take.
	Add      int      `json:"add"`
	Remove   int      `json:"remove"`
	OnlyThen []string `json:"only_then"`
	OnlyNow  []string `json:"only_now"`
}

// Until compares the log's result at a sequence with its result at the end, both
// under the current policy. An event counts from when it stopped being a dead letter.
func Until(ctx context.Context, d *deployment.Deployment, sequence uint64, progress Progress) (Audit, error) {
	where, err := d.Where(ctx)
	if err != nil {
		return Audit{}, err
	}
	r, err := New(ctx, d, where, progress)
	if err != nil {
		return Audit{}, err
	}
	if sequence = min(sequence, r.Log.Last); !r.Log.Whole && sequence < max(r.Base, r.Log.First) {
		return Audit{}, fmt.Errorf("the log has lost messages, so the state before sequence %d is not known", max(r.Base, r.Log.First))
	}
	r.KeepDead = true
	if r.holds, err = r.findHolds(ctx, r.Log.Last); err != nil {
		return Audit{}, err
	}
	if err := r.foldMessages(ctx, sequence); err != nil {
		return Audit{}, err
	}
	onlyThen := map[graph.Edge]bool{}
	for edge := range r.Edges() {
		onlyThen[edge] = true
	}
	if err := r.foldMessages(ctx, r.Log.Last); err != nil {
		return Audit{}, err
	}
	var onlyNow []graph.Edge
	for edge := range r.Edges() {
		if !onlyThen[edge] {
			onlyNow = append(onlyNow, edge)
		}
		delete(onlyThen, edge)
	}
	return Audit{sequence, len(onlyThen), len(onlyNow), r.Text(slices.Collect(maps.Keys(onlyThen))), r.Text(onlyNow)}, nil
}
