package replay

import (
	"cmp"
	"hash/maphash"
	"slices"

	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/tuple"
)

// node is a hash of an ID in one of two graphs. Parents and groups are searched
// apart, because a group that names its parent, and is named by it, is no cycle.
type node uint64

type edge struct{ from, to node }

// cycles finds loops among parents, and among groups.
func (s *State) cycles(foreign *Tuples) ([][]string, error) {
	seed, named := maphash.MakeSeed(), map[string]bool{}
	for _, kind := range s.Policy.Policy.Types() {
		for _, relation := range kind.Relations {
			for _, target := range relation.Targets {
				named[target.Type] = named[target.Type] || s.Policy.Policy.HierarchyOfRelation(kind, relation) != policy.NoHierarchy
			}
		}
	}
	eachEdge := func(each func(edge, tuple.Tuple)) error {
		link := func(t tuple.Tuple) error {
			// A resource that nothing can point at is in no cycle, and most are such.
			if named[t.Resource.Type] && named[t.Subject.Type] {
				if graph := s.Policy.Policy.HierarchyOfTuple(t); graph != policy.NoHierarchy {
					each(edge{node(maphash.String(seed, string(graph)+t.Resource.ID)), node(maphash.String(seed, string(graph)+t.Subject.ID))}, t)
				}
			}
			return nil
		}
		return cmp.Or(s.eachTuple(link), foreign.each(link))
	}
	var edges []edge
	if err := eachEdge(func(e edge, _ tuple.Tuple) { edges = append(edges, e) }); err != nil {
		return nil, err
	}
	loops, ids, cycles := findLoops(edges), map[node]string{}, [][]string{}
	if len(loops) == 0 {
		return cycles, nil
	}
	for _, n := range slices.Concat(loops...) {
		ids[n] = ""
	}
	err := eachEdge(func(e edge, t tuple.Tuple) {
		if _, wanted := ids[e.from]; wanted {
			ids[e.from] = t.Resource.ID
		}
	})
	for _, loop := range loops {
		cycle := make([]string, len(loop))
		for i, n := range loop {
			cycle[i] = s.Policy.Policy.ShowID(ids[n])
		}
		first := slices.Index(cycle, slices.Min(cycle))
		cycles = append(cycles, slices.Concat(cycle[first:], cycle[:first]))
	}
	slices.SortFunc(cycles, slices.Compare)
	return cycles, err
}

// findLoops reports one loop for each edge that leads back into the path of a depth-first search.
func findLoops(edges []edge) (loops [][]node) {
	const unvisited, finished = 0, -1
	slices.SortFunc(edges, func(a, b edge) int { return cmp.Compare(a.from, b.from) })
	// A node's depth is kept at its first edge. The stack holds the next edge of each node on the path.
	depth := make([]int32, len(edges))
	type step struct{ first, next int }
	var path []step
	visit := func(n node) {
		i, found := slices.BinarySearchFunc(edges, n, func(e edge, n node) int { return cmp.Compare(e.from, n) })
		switch {
		case found && depth[i] == unvisited:
			path = append(path, step{i, i})
			depth[i] = int32(len(path))
		case found && depth[i] != finished:
			var loop []node
			for _, s := range path[depth[i]-1:] {
				loop = append(loop, edges[s.first].from)
			}
			loops = append(loops, loop)
		}
	}
	for _, start := range edges {
		for visit(start.from); len(path) > 0; {
			if s := &path[len(path)-1]; s.next < len(edges) && edges[s.next].from == edges[s.first].from {
				s.next++
				visit(edges[s.next-1].to)
			} else {
				depth[s.first], path = finished, path[:len(path)-1]
			}
		}
	}
	return loops
}
