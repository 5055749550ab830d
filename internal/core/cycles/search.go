package cycles

import (
	"cmp"
	"slices"
)

// node is the hash of an ID in one hierarchy.
type node uint64

type edge struct{ from, to node }

// A node's depth is its place on the search's path, counting from 1, or one of these.
const (
	unvisited = 0
	finished  = -1
)

// search is a depth-first search. It has a stack of its own, because a chain of parents can be long.
type search struct {
	// edges are sorted by where they start. A node is known by the index of its first edge.
	edges []edge
	depth []int32
	path  []pathStep
	loops [][]node
}

// pathStep is a node on the path, by its first edge, and the next of its edges to follow.
type pathStep struct{ first, next int }

// findLoops returns one loop for each edge that leads back into the search's path.
func findLoops(edges []edge) [][]node {
	slices.SortFunc(edges, func(a, b edge) int { return cmp.Compare(a.from, b.from) })
	s := search{edges: edges, depth: make([]int32, len(edges))}
	for _, e := range edges {
		s.visit(e.from)
		for len(s.path) > 0 {
			s.advance()
		}
	}
	return s.loops
}

// advance follows the next edge of the path's last node, or leaves that node if it has no more.
func (s *search) advance() {
	last := &s.path[len(s.path)-1]
	hasMore := last.next < len(s.edges) && s.edges[last.next].from == s.edges[last.first].from
	if !hasMore {
		s.depth[last.first] = finished
		s.path = s.path[:len(s.path)-1]
		return
	}
	to := s.edges[last.next].to
	last.next++
	s.visit(to)
}

func (s *search) visit(n node) {
	first, hasEdges := slices.BinarySearchFunc(s.edges, n, func(e edge, n node) int { return cmp.Compare(e.from, n) })
	if !hasEdges {
		return
	}
	switch depth := s.depth[first]; depth {
	case finished:
	case unvisited:
		s.path = append(s.path, pathStep{first: first, next: first})
		s.depth[first] = int32(len(s.path))
	default:
		var loop []node
		for _, step := range s.path[depth-1:] {
			loop = append(loop, s.edges[step.first].from)
		}
		s.loops = append(s.loops, loop)
	}
}
