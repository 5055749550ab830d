package policy

import "github.com/relsync/relsync/internal/core/tuple"

// Hierarchy is a graph of resources in which a loop is a mistake. Each is searched on its own,
// because a group that names its parent, and is named by it, is no cycle.
type Hierarchy string

// The hierarchies.
const (
	NoHierarchy Hierarchy = ""
	Parents     Hierarchy = "parents"
	Groups      Hierarchy = "groups"
)

// HierarchyOfRelation returns the hierarchy in which a relation's tuples can form a cycle.
func (p *Policy) HierarchyOfRelation(t *Type, relation *Relation) Hierarchy {
	switch {
	case relation.Parent:
		return Parents
	case relation.Traversed && !relation.Managed && p.dialect.canNest(t):
		return Groups
	}
	return NoHierarchy
}

// HierarchyOfTuple returns the hierarchy in which a tuple is an edge from its resource to its subject.
func (p *Policy) HierarchyOfTuple(t tuple.Tuple) Hierarchy {
	relation := p.Relation(t.Resource.Type, t.Relation)
	if relation == nil {
		return NoHierarchy
	}
	hierarchy := p.HierarchyOfRelation(p.Type(t.Resource.Type), relation)
	if hierarchy == Groups && !p.dialect.nests(t) {
		return NoHierarchy
	}
	return hierarchy
}

// LoopsOnItself reports whether a check would go round for ever on a tuple whose subject is its
// own resource. The policy must have the tuple's relation.
func (p *Policy) LoopsOnItself(t tuple.Tuple) bool { return p.dialect.loopsOnItself(t) }
