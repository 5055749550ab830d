package access

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/stores/spicedb"
)

// maxDepth is well past what SpiceDB itself follows.
const maxDepth = 200

// member is a relation or permission of one object.
type member struct {
	tuple.Object
	name string
}

// walk reads one revision of the graph, for the answers that SpiceDB has no call
// for. It keeps its first error, and reads nothing after that.
type walk struct {
	*Decider
	ctx    context.Context
	q      resolved
	at     spicedb.Revision
	tuples map[tuple.Filter][]tuple.Tuple
	found  map[member]*findings
	depth  int
	cycle  bool
	err    error
}

func (d *Decider) newWalk(ctx context.Context, q resolved) *walk {
	w := &walk{Decider: d, ctx: ctx, q: q, tuples: map[tuple.Filter][]tuple.Tuple{}, found: map[member]*findings{}}
	if _, w.at, w.err = d.SpiceDB.Newest(ctx); w.at == "" && w.err == nil {
		w.err = spicedb.ErrSchema
	}
	return w
}

func (w *walk) read(filter tuple.Filter) []tuple.Tuple {
	if _, read := w.tuples[filter]; !read && w.err == nil {
		w.tuples[filter], w.err = w.SpiceDB.Read(w.ctx, w.at, filter)
		slices.SortFunc(w.tuples[filter], tuple.Tuple.Compare)
	}
	return w.tuples[filter]
}

// proof is one way in which the subject holds a permission, under some specifiers.
type proof struct {
	condition tuple.Condition
	path      []*Node
	// lacks names the context on which it depends, and that the question does not give. Such a proof allows nothing.
	lacks string
}

// findings has one proof for each combination of specifiers, and where the search ended without one.
type findings struct {
	proofs []proof
	misses []*Node
}

func (f *findings) add(p proof) {
	if !slices.ContainsFunc(f.proofs, func(held proof) bool { return held.condition == p.condition && (held.lacks == "") == (p.lacks == "") }) {
		f.proofs = append(f.proofs, p)
	}
}

func (f *findings) covering(q resolved) *proof {
	if i := slices.IndexFunc(f.proofs, func(p proof) bool { return p.lacks == "" && q.covers(p.condition) }); i >= 0 {
		return &f.proofs[i]
	}
	return nil
}

// search finds how the subject holds the action. As in SpiceDB, a cycle is an
// error unless there is a real path beside it.
func (d *Decider) search(ctx context.Context, q resolved) (*findings, error) {
	w := d.newWalk(ctx, q)
	found := w.prove(member{q.resource(), q.Action})
	if w.err == nil && w.cycle && found.covering(q) == nil {
		w.err = spicedb.ErrCycle
	}
	return found, w.err
}

func (w *walk) prove(m member) *findings {
	found, visited := w.found[m]
	kind := w.Policy.Type(m.Type)
	switch {
	case visited && found != nil:
		return found
	case visited || w.depth > maxDepth:
		w.cycle = true
		return &findings{}
	case m.Object == w.q.subject() && m.name == w.q.subjectRelation:
		return &findings{proofs: []proof{{}}}
	}
	w.found[m], found = nil, &findings{}
	w.depth++
	if kind != nil && kind.Permission(m.name) != nil {
		found = w.proveExpression(m.Object, w.Policy.Expression(kind, m.name))
	} else if kind != nil && kind.Relation(m.name) != nil {
		found = w.proveRelation(m.Object, kind, kind.Relation(m.name))
	}
	w.depth--
	w.found[m] = found
	return found
}

// namingSubject lets SpiceDB pick, from many grants, those whose bindings name the subject.
func (w *walk) namingSubject(grants []tuple.Tuple, into *findings) []tuple.Tuple {
	const few = 4
	if len(grants) <= few {
		return grants
	}
	bindings := make([]tuple.Object, len(grants))
	for i, grant := range grants {
		bindings[i] = grant.Subject
	}
	query := spicedb.Query{Permission: names.Subject, Subject: w.q.subject(), SubjectRelation: w.q.subjectRelation, At: w.at}
	naming, err := w.SpiceDB.Among(w.ctx, query, bindings)
	if err != nil {
		return grants // following each one finds the same trouble, or a way past it
	}
	if others := len(grants) - len(naming); others > 0 {
		into.misses = append(into.misses, &Node{Missing: fmt.Sprintf("%d bindings here do not name %s", others, w.q.Subject)})
	}
	return slices.DeleteFunc(slices.Clone(grants), func(grant tuple.Tuple) bool { return !slices.Contains(naming, grant.Subject) })
}

// follow goes along a tuple to a relation or permission of its subject, or ends there for "".
func (w *walk) follow(t tuple.Tuple, name string, into *findings) {
	beyond := &findings{proofs: []proof{{}}}
	if name != "" {
		beyond = w.prove(member{t.Subject, name})
	}
	own, unmet := w.condition(t)
	proofs := w.both(own, beyond.proofs)
	for _, p := range proofs {
		into.add(proof{p.condition, []*Node{w.nodeFor(t, p.path)}, p.lacks})
	}
	if unmet != "" && len(beyond.proofs) > 0 {
		into.misses = append(into.misses, w.nodeFor(t, []*Node{{Missing: unmet}}))
	} else if len(proofs) == 0 {
		into.misses = append(into.misses, w.nodeFor(t, beyond.misses))
	}
}

// condition returns the proof that a tuple counts, or says why it does not.
func (w *walk) condition(t tuple.Tuple) (_ []proof, unmet string) {
	if w.q.extent != nil && Outlasts(w.q.extent.Until, t.Condition.Expiry) {
		return nil, "it ends too soon"
	}
	// Specifiers, and a caveat that the policy cannot evaluate, stay with the proof as its condition.
	conditional := []proof{{condition: t.Condition.Lasting()}}
	if !t.Condition.HasCaveat() {
		return conditional, ""
	}
	status, missing := w.Policy.EvaluateCaveat(t.Condition.Caveat, w.q.context)
	switch status {
	case policy.CaveatHolds:
		return []proof{{}}, ""
	case policy.CaveatFails:
		return nil, "caveat " + t.Condition.Caveat.Name + " does not hold"
	case policy.CaveatUndecided:
		return []proof{{lacks: missing}}, ""
	default:
		return conditional, ""
	}
}

func (w *walk) proveRelation(object tuple.Object, kind *policy.Type, relation *policy.Relation) *findings {
	found := &findings{}
	for _, target := range relation.Targets {
		wanted, ok := w.subjectsToRead(kind, target)
		if !ok {
			continue
		}
		for _, t := range w.read(tuple.Filter{Resource: object, Relation: relation.Name, Subject: wanted}) {
			if t.SubjectRelation == target.Relation {
				w.follow(t, target.Relation, found)
			}
		}
	}
	if len(found.proofs) == 0 {
		found.misses = append(found.misses, &Node{Missing: w.describeMiss(kind, relation)})
	}
	return found
}

// subjectsToRead returns a filter for those subjects of a target that can lead to the question's
// subject. If ok is false, none can.
func (w *walk) subjectsToRead(kind *policy.Type, target policy.Target) (filter tuple.Object, ok bool) {
	if target.Relation != "" {
		// Any set may hold the subject.
		return tuple.Object{Type: target.Type}, true
	}
	if !w.Policy.StandsForItsObject(w.q.subjectRelation) {
		return tuple.Object{}, false
	}
	subject := w.q.subject()
	if !target.Wildcard {
		return subject, target.Type == subject.Type
	}
	// A role gives its actions to every user and names no group, yet a binding can give it to a group.
	isRoleOfGroup := kind.Kind == policy.RoleV2 && w.q.subjectType.Members != ""
	return tuple.Object{Type: target.Type, ID: names.Any}, target.Type == subject.Type || isRoleOfGroup
}

// both pairs proofs up. Each pair holds for the narrower value of every key, if one covers the other.
func (w *walk) both(left, right []proof) []proof {
	var result findings
	for _, a := range left {
		for _, b := range right {
			if condition, ok := w.narrower(a.condition, b.condition); ok {
				result.add(proof{condition, slices.Concat(a.path, b.path), cmp.Or(a.lacks, b.lacks)})
			}
		}
	}
	return result.proofs
}

func (w *walk) narrower(a, b tuple.Condition) (tuple.Condition, bool) {
	switch {
	case a.HasCaveat() || b.HasCaveat():
		return tuple.Condition{}, false
	case a.IsZero():
		return b, true
	case b.IsZero():
		return a, true
	}
	first := a.Specifiers.Map()
	for key, value := range b.Specifiers.Map() {
		pathA, _ := w.Policy.SpecifierPath(key, first[key])
		pathB, _ := w.Policy.SpecifierPath(key, value)
		if held, has := first[key]; !has || slices.Contains(pathB, held) {
			first[key] = value
		} else if !slices.Contains(pathA, value) {
			return tuple.Condition{}, false
		}
	}
	return tuple.Condition{Specifiers: tuple.NewSpecifiers(first)}, true
}
