// Package cycles finds loops among parents, and among groups. SpiceDB accepts such tuples, and its
// checks then fail.
package cycles

import (
	"hash/maphash"
	"slices"

	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/tuple"
)

// Scan passes on some tuples. It can be called again.
type Scan func(each func(tuple.Tuple) error) error

// Find lists the IDs round each cycle, starting from the least. There can be millions of tuples, so it
// keeps only hashes, and scans again for the IDs if it has found a cycle.
func Find(p *policy.Policy, scan Scan) ([][]string, error) {
	h := newHierarchies(p, scan)
	var edges []edge
	if err := h.eachEdge(func(e edge, _ tuple.Tuple) { edges = append(edges, e) }); err != nil {
		return nil, err
	}
	cycles := [][]string{}
	loops := findLoops(edges)
	if len(loops) == 0 {
		return cycles, nil
	}
	ids, err := h.idsOf(slices.Concat(loops...))
	if err != nil {
		return nil, err
	}
	for _, loop := range loops {
		cycle := make([]string, len(loop))
		for i, n := range loop {
			cycle[i] = p.ShowID(ids[n])
		}
		least := slices.Index(cycle, slices.Min(cycle))
		cycles = append(cycles, slices.Concat(cycle[least:], cycle[:least]))
	}
	slices.SortFunc(cycles, slices.Compare)
	return cycles, nil
}

// hierarchies reads tuples as the edges of two graphs. Parents and groups are kept apart, because a
// group that names its parent, and is named by it, is no cycle.
type hierarchies struct {
	policy *policy.Policy
	scan   Scan
	seed   maphash.Seed
	// targets holds the types that an edge can point at.
	targets map[string]bool
}

func newHierarchies(p *policy.Policy, scan Scan) hierarchies {
	h := hierarchies{policy: p, scan: scan, seed: maphash.MakeSeed(), targets: map[string]bool{}}
	for _, kind := range p.Types() {
		for _, relation := range kind.Relations {
			if p.HierarchyOfRelation(kind, relation) == policy.NoHierarchy {
				continue
			}
			for _, target := range relation.Targets {
				h.targets[target.Type] = true
			}
		}
	}
	return h
}

func (h hierarchies) eachEdge(each func(edge, tuple.Tuple)) error {
	return h.scan(func(t tuple.Tuple) error {
		// A resource that nothing can point at is in no cycle, and most are such.
		if !h.targets[t.Resource.Type] || !h.targets[t.Subject.Type] {
			return nil
		}
		if hierarchy := h.policy.HierarchyOfTuple(t); hierarchy != policy.NoHierarchy {
			each(edge{from: h.node(hierarchy, t.Resource.ID), to: h.node(hierarchy, t.Subject.ID)}, t)
		}
		return nil
	})
}

func (h hierarchies) node(hierarchy policy.Hierarchy, id string) node {
	return node(maphash.String(h.seed, string(hierarchy)+id))
}

func (h hierarchies) idsOf(nodes []node) (map[node]string, error) {
	ids := map[node]string{}
	for _, n := range nodes {
		ids[n] = ""
	}
	err := h.eachEdge(func(e edge, t tuple.Tuple) {
		if _, wanted := ids[e.from]; wanted {
			ids[e.from] = t.Resource.ID
		}
	})
	return ids, err
}
