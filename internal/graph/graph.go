// Package graph holds the whole result of a log in memory: every record, and
// every tuple that was ever written. Names are interned, so that a million
// resources take a few hundred megabytes.
package graph

import (
	"iter"
	"slices"

	"github.com/relsync/relsync/translator"
)

// Graph is a translator.State. It is safe for concurrent reading.
type Graph struct {
	index   map[string]Node
	nodes   []*node
	shapes  table[shape]
	caveats table[translator.Caveat]
	edges   map[edgeKey]edgeState
}

// Node stands for an ID. Nodes count up from 0.
type Node uint32

type node struct {
	id     string
	record translator.Record
	// out and in list every edge that has ever been written from and to here.
	out, in []halfEdge
}

// shape is all of a tuple but its two IDs.
type shape struct{ resourceType, relation, subjectType, subjectRelation string }

type halfEdge struct {
	shape uint32
	other Node
}

type edgeKey struct {
	resource, subject Node
	shape             uint32
}

type edgeState struct {
	caveat  uint32
	present bool
}

// Edge is a tuple in 16 bytes.
type Edge struct {
	edgeKey
	caveat uint32
}

// Ends returns the edge's resource and subject.
func (e Edge) Ends() (resource, subject Node) { return e.resource, e.subject }

// Key returns the edge without its caveat.
func (e Edge) Key() Edge { return Edge{edgeKey: e.edgeKey} }

type table[T comparable] struct {
	index  map[T]uint32
	values []T
}

func (t *table[T]) intern(value T) uint32 {
	i, found := t.index[value]
	if !found {
		i = uint32(len(t.values))
		t.index[value], t.values = i, append(t.values, value)
	}
	return i
}

// New returns an empty graph.
func New() *Graph {
	g := &Graph{index: map[string]Node{}, edges: map[edgeKey]edgeState{}}
	g.shapes.index, g.caveats.index = map[shape]uint32{}, map[translator.Caveat]uint32{}
	g.caveats.intern("")
	return g
}

// Node returns the node for an ID, adding it if it is new.
func (g *Graph) Node(id string) Node {
	n, found := g.index[id]
	if !found {
		n = Node(len(g.nodes))
		g.index[id], g.nodes = n, append(g.nodes, &node{id: id})
	}
	return n
}

// Len returns the number of nodes.
func (g *Graph) Len() int { return len(g.nodes) }

// ID returns a node's ID.
func (g *Graph) ID(n Node) string { return g.nodes[n].id }

// Record returns a node's record, or nil.
func (g *Graph) Record(n Node) translator.Record { return g.nodes[n].record }

// Edge returns the edge for a tuple, without writing it.
func (g *Graph) Edge(t translator.Tuple) Edge {
	s := g.shapes.intern(shape{t.Resource.Type, t.Relation, t.Subject.Type, t.SubjectRelation})
	return Edge{edgeKey{g.Node(t.Resource.ID), g.Node(t.Subject.ID), s}, g.caveats.intern(t.Caveat)}
}

// Tuple returns the tuple for an edge.
func (g *Graph) Tuple(e Edge) translator.Tuple {
	s := g.shapes.values[e.shape]
	return translator.Tuple{
		Resource: translator.Object{Type: s.resourceType, ID: g.nodes[e.resource].id}, Relation: s.relation,
		Subject: translator.Object{Type: s.subjectType, ID: g.nodes[e.subject].id}, SubjectRelation: s.subjectRelation,
		Caveat: g.caveats.values[e.caveat],
	}
}

// Find returns the edge that has e's key, whether it is present now, and
// whether it was ever written or deleted.
func (g *Graph) Find(e Edge) (current Edge, present, known bool) {
	state, known := g.edges[e.edgeKey]
	return Edge{e.edgeKey, state.caveat}, state.present, known
}

// Apply folds an event's effect in.
func (g *Graph) Apply(effect translator.Effect) {
	for id, record := range effect.Records {
		g.nodes[g.Node(id)].record = append(make(translator.Record, 0, len(record)), record...)
	}
	for _, update := range effect.Updates {
		e := g.Edge(update.Tuple)
		if _, known := g.edges[e.edgeKey]; !known {
			resource, subject := g.nodes[e.resource], g.nodes[e.subject]
			resource.out = append(resource.out, halfEdge{e.shape, e.subject})
			subject.in = append(subject.in, halfEdge{e.shape, e.resource})
		}
		g.edges[e.edgeKey] = edgeState{e.caveat, !update.Delete}
	}
}

// Edges returns the edges that are present, grouped by resource.
func (g *Graph) Edges() iter.Seq[Edge] {
	return func(yield func(Edge) bool) {
		for n, node := range g.nodes {
			for _, half := range node.out {
				if e, present, _ := g.Find(Edge{edgeKey: edgeKey{Node(n), half.other, half.shape}}); present && !yield(e) {
					return
				}
			}
		}
	}
}

// Sorted returns the tuples for some edges, in SpiceDB's notation.
func (g *Graph) Sorted(namespace string, edges []Edge) []string {
	lines := make([]string, len(edges))
	for i, edge := range edges {
		lines[i] = g.Tuple(edge).Text(namespace)
	}
	slices.Sort(lines)
	return lines
}

// Records implements translator.State.
func (g *Graph) Records(ids ...string) ([]translator.Record, error) {
	records := make([]translator.Record, len(ids))
	for i, id := range ids {
		if n, found := g.index[id]; found {
			records[i] = g.nodes[n].record
		}
	}
	return records, nil
}

// Tuples implements translator.State, for a filter that names a resource or a subject.
func (g *Graph) Tuples(filter translator.Filter) (tuples []translator.Tuple, _ error) {
	include := func(key edgeKey) {
		if filter.Relation != "" && g.shapes.values[key.shape].relation != filter.Relation {
			return
		}
		if e, present, _ := g.Find(Edge{edgeKey: key}); present && filter.Matches(g.Tuple(e)) {
			tuples = append(tuples, g.Tuple(e))
		}
	}
	if n, found := g.index[filter.Resource.ID]; found {
		for _, half := range g.nodes[n].out {
			include(edgeKey{n, half.other, half.shape})
		}
	} else if n, found := g.index[filter.Subject.ID]; found && filter.Resource.ID == "" {
		for _, half := range g.nodes[n].in {
			include(edgeKey{half.other, n, half.shape})
		}
	}
	return tuples, nil
}
