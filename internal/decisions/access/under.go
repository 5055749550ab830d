package access

import (
	"context"
	"math"
	"slices"

	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/tuple"
)

// maxChildReads is how many resources are worth one read each for their children. For a larger tree
// it is cheaper to export every link.
const maxChildReads = 8

// tree is the part of the resource tree under one resource.
type tree struct {
	*walk
	// isParent has the types that others are under.
	isParent map[string]bool
	// inner has the root, and the resources under it that are of such a type.
	inner map[string]bool
	ids   []string
	// keep says which of the IDs are in the tree.
	keep []bool
}

// within keeps those of some sorted IDs, of some types, that are at or below a resource.
func (d *Decider) within(
	ctx context.Context, q resolved, written string, ids []string, types []*policy.Type,
) ([]string, error) {
	root, kind, err := d.Policy.ParseID(written)
	if err != nil {
		return nil, invalid("under: %v", err)
	}
	t := &tree{walk: d.newWalk(ctx, q), isParent: map[string]bool{}, ids: ids, keep: make([]bool, len(ids))}
	for _, child := range d.Policy.Types() {
		for _, relation := range child.Relations {
			for _, target := range relation.Targets {
				t.isParent[target.Type] = t.isParent[target.Type] || relation.Parent
			}
		}
	}
	top := tuple.Object{Type: kind.Name, ID: root}
	readNaming := func(o tuple.Object) []tuple.Tuple { return t.read(tuple.Filter{Subject: o}) }
	if finished := t.descend(top, maxChildReads, readNaming); !finished {
		t.export(top, types)
	}
	kept := ids[:0]
	for i, id := range ids {
		if t.keep[i] {
			kept = append(kept, id)
		}
	}
	return kept, t.err
}

// isLink reports whether a link puts its resource under its subject.
func (t *tree) isLink(link tuple.Tuple) bool {
	kind := t.Policy.Type(link.Resource.Type)
	return kind != nil && kind.Relation(link.Relation) != nil && kind.Relation(link.Relation).Parent
}

func (t *tree) mark(id string) {
	if i, found := slices.BinarySearch(t.ids, id); found {
		t.keep[i] = true
	}
}

// descend marks top and all that is under it, breadth first. naming returns the tuples that have a
// resource as their subject. It gives up, and reports false, once the tree has more than most inner
// resources.
func (t *tree) descend(top tuple.Object, most int, naming func(tuple.Object) []tuple.Tuple) bool {
	t.inner = map[string]bool{top.ID: true}
	t.mark(top.ID)
	if !t.isParent[top.Type] {
		return true
	}
	for queue := []tuple.Object{top}; len(queue) > 0; queue = queue[1:] {
		if len(t.inner) > most {
			return false
		}
		for _, link := range naming(queue[0]) {
			if !t.isLink(link) {
				continue
			}
			child := link.Resource
			t.mark(child.ID)
			if t.isParent[child.Type] && !t.inner[child.ID] {
				t.inner[child.ID] = true
				queue = append(queue, child)
			}
		}
	}
	return true
}

// export marks the tree from an export of its types. Only the links between inner resources are held
// in memory. Those of the leaves, which are many more, are judged as they are read.
func (t *tree) export(top tuple.Object, types []*policy.Type) {
	eachLink := func(kind *policy.Type, each func(tuple.Tuple)) {
		if t.err == nil && slices.ContainsFunc(kind.Relations, func(r *policy.Relation) bool { return r.Parent }) {
			t.err = t.SpiceDB.Export(t.ctx, t.at, kind.Name, func(link tuple.Tuple) {
				if t.isLink(link) {
					each(link)
				}
			})
		}
	}
	children := map[tuple.Object][]tuple.Tuple{}
	for _, kind := range t.Policy.Types() {
		if t.isParent[kind.Name] {
			eachLink(kind, func(link tuple.Tuple) { children[link.Subject] = append(children[link.Subject], link) })
		}
	}
	t.descend(top, math.MaxInt, func(o tuple.Object) []tuple.Tuple { return children[o] })
	for _, kind := range types {
		if !t.isParent[kind.Name] {
			eachLink(kind, func(link tuple.Tuple) {
				if t.inner[link.Subject.ID] {
					t.mark(link.Resource.ID)
				}
			})
		}
	}
}
