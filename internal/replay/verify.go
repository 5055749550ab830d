package replay

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/relsync/relsync/internal/deployment"
	"github.com/relsync/relsync/internal/graph"
	"github.com/relsync/relsync/spicedb"
)

// Report is the answer of relsync verify, in SpiceDB's notation.
type Report struct {
	// Sequence is how much of the log was compared.
	Sequence uint64   `json:"sequence"`
	Missing  []string `json:"missing"`
	Extra    []string `json:"extra"`
	Foreign  []string `json:"foreign"`
	// Cycles lists the IDs round each cycle of parents or of groups.
	Cycles [][]string `json:"cycles"`
}

// Drifted reports whether SpiceDB differs from the log.
func (r Report) Drifted() bool { return len(r.Missing) > 0 || len(r.Extra) > 0 }

// Verify compares one revision of SpiceDB with the log up to that revision's
// cursor, so events that flow meanwhile raise no alarm. It writes nothing.
func Verify(ctx context.Context, d *deployment.Deployment, progress Progress) (*Replay, Report, error) {
	where, err := d.Where(ctx)
	if err != nil {
		return nil, Report{}, err
	}
	r, err := New(ctx, d, where, progress)
	if err != nil {
		return nil, Report{}, err
	}
	if r.Recreated {
		return nil, Report{}, d.CheckLog(ctx, where)
	}
	// Most of the fold comes first, so that the snapshot is still young when it is exported.
	if err := r.Fold(ctx, where.Furthest().Sequence); err != nil {
		return nil, Report{}, err
	}
	snapshot, err := settledSnapshot(ctx, d, where.Cursor.Step)
	if err != nil {
		return nil, Report{}, err
	}
	to := max(snapshot.Cursor.Sequence, r.At.Sequence)
	if !snapshot.Cursor.Exists() || snapshot.Cursor.Phase == spicedb.Rebuilding {
		to = End
	}
	if err := r.Fold(ctx, to); err != nil {
		return nil, Report{}, err
	}
	drift, err := r.Compare(ctx, snapshot)
	if err != nil {
		return nil, Report{}, err
	}
	return r, Report{
		Sequence: r.At.Sequence, Missing: r.Text(r.sure(drift.Missing)), Extra: r.Text(r.sure(drift.Extra)),
		Foreign: r.Text(r.sure(drift.Foreign)), Cycles: r.cycles(drift.Foreign),
	}, nil
}

// settledSnapshot waits out a write in pieces, for as long as someone is at it.
func settledSnapshot(ctx context.Context, d *deployment.Deployment, recentStep uint64) (Snapshot, error) {
	for {
		holder, err := d.Lease.Holder(ctx)
		if err != nil {
			return Snapshot{}, err
		}
		snapshot, err := TakeSnapshot(ctx, d.SpiceDB, recentStep)
		if err != nil || snapshot.Cursor.Phase == spicedb.Settled || holder.Name == "" {
			return snapshot, err
		}
		select {
		case <-ctx.Done():
			return Snapshot{}, errors.Join(errors.New("a write in pieces has not finished"), ctx.Err())
		case <-time.After(100 * time.Millisecond):
		}
	}
}

func (r *Replay) sure(edges []graph.Edge) []graph.Edge {
	return slices.DeleteFunc(slices.Clone(edges), func(edge graph.Edge) bool {
		resource, subject := edge.Ends()
		return r.unsure[resource] || r.unsure[subject]
	})
}

// cycles finds loops among parents, and among groups. The two are searched apart,
// because a group that names its parent, and is named by it, is no cycle.
func (r *Replay) cycles(foreign []graph.Edge) [][]string {
	parents, groups := map[graph.Node][]graph.Node{}, map[graph.Node][]graph.Node{}
	link := func(edge graph.Edge) {
		tuple := r.Tuple(edge)
		kind := r.d.Policy.Type(tuple.Resource.Type)
		resource, subject := edge.Ends()
		if kind == nil || kind.Relation(tuple.Relation) == nil {
			return
		}
		if relation := kind.Relation(tuple.Relation); relation.Parent {
			parents[resource] = append(parents[resource], subject)
		} else if relation.Traversed && kind.Members != "" && !relation.Managed {
			groups[resource] = append(groups[resource], subject)
		}
	}
	for edge := range r.Edges() {
		link(edge)
	}
	for _, edge := range foreign {
		link(edge)
	}
	cycles := append(r.findCycles(parents), r.findCycles(groups)...)
	slices.SortFunc(cycles, slices.Compare)
	return cycles
}

// findCycles reports one cycle for each edge that leads back into the path of a depth-first search.
func (r *Replay) findCycles(next map[graph.Node][]graph.Node) [][]string {
	const unvisited, finished = 0, -1
	cycles := [][]string{}
	depth := make([]int32, r.Len())
	var path []string
	var visit func(graph.Node)
	visit = func(n graph.Node) {
		if depth[n] > 0 {
			cycle := path[depth[n]-1:]
			first := slices.Index(cycle, slices.Min(cycle))
			cycles = append(cycles, slices.Concat(cycle[first:], cycle[:first]))
		}
		if depth[n] != unvisited {
			return
		}
		path = append(path, r.ID(n))
		depth[n] = int32(len(path))
		for _, m := range next[n] {
			visit(m)
		}
		depth[n], path = finished, path[:len(path)-1]
	}
	for n := range graph.Node(r.Len()) {
		visit(n)
	}
	return cycles
}
