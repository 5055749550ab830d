package access

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/zed"
	"github.com/relsync/relsync/internal/stores/spicedb"
	"github.com/relsync/relsync/translator"
)

// maxDepth is well past what SpiceDB itself follows.
const maxDepth = 200

// member is a relation or permission of one object.
type member struct {
	translator.Object
	name string
}

// walk reads one revision of the graph, for the answers that SpiceDB has no call
// for. It keeps its first error, and reads nothing after that.
type walk struct {
	*Decider
	ctx    context.Context
	q      resolved
	at     spicedb.Revision
	tuples map[translator.Filter][]translator.Tuple
	found  map[member]*findings
	depth  int
	cycle  bool
	err    error
}

func (d *Decider) newWalk(ctx context.Context, q resolved) *walk {
	w := &walk{Decider: d, ctx: ctx, q: q, tuples: map[translator.Filter][]translator.Tuple{}, found: map[member]*findings{}}
	if _, w.at, w.err = d.SpiceDB.Newest(ctx); w.at == "" && w.err == nil {
		w.err = spicedb.ErrSchema
	}
	return w
}

func (w *walk) read(filter translator.Filter) []translator.Tuple {
	if _, read := w.tuples[filter]; !read && w.err == nil {
		w.tuples[filter], w.err = w.SpiceDB.Read(w.ctx, w.at, filter)
		slices.SortFunc(w.tuples[filter], translator.Tuple.Compare)
	}
	return w.tuples[filter]
}

// proof is one way in which the subject holds a permission, under some specifiers.
type proof struct {
	caveat translator.Caveat
	path   []*Node
	// lacks names the context on which it depends, and that the question does not give. Such a proof allows nothing.
	lacks string
}

// findings has one proof for each combination of specifiers, and where the search ended without one.
type findings struct {
	proofs []proof
	misses []*Node
}

func (f *findings) add(p proof) {
	if !slices.ContainsFunc(f.proofs, func(held proof) bool { return held.caveat == p.caveat && (held.lacks == "") == (p.lacks == "") }) {
		f.proofs = append(f.proofs, p)
	}
}

func (f *findings) covering(q resolved) *proof {
	if i := slices.IndexFunc(f.proofs, func(p proof) bool { return p.lacks == "" && q.covers(p.caveat) }); i >= 0 {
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
		found = w.proveExpression(m.Object, w.expression(kind, m.name))
	} else if kind != nil && kind.Relation(m.name) != nil {
		found = w.proveRelation(m.Object, kind, kind.Relation(m.name))
	}
	w.depth--
	w.found[m] = found
	return found
}

// namingSubject lets SpiceDB pick, from many grants, those whose bindings name the subject.
func (w *walk) namingSubject(grants []translator.Tuple, into *findings) []translator.Tuple {
	const few = 4
	if len(grants) <= few {
		return grants
	}
	bindings := make([]translator.Object, len(grants))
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
	return slices.DeleteFunc(slices.Clone(grants), func(grant translator.Tuple) bool { return !slices.Contains(naming, grant.Subject) })
}

// follow goes along a tuple to a relation or permission of its subject, or ends there for "".
func (w *walk) follow(tuple translator.Tuple, name string, into *findings) {
	beyond := &findings{proofs: []proof{{}}}
	if name != "" {
		beyond = w.prove(member{tuple.Subject, name})
	}
	own, unmet := w.condition(tuple)
	proofs := w.both(own, beyond.proofs)
	for _, p := range proofs {
		into.add(proof{p.caveat, []*Node{w.nodeFor(tuple, p.path)}, p.lacks})
	}
	if unmet != "" && len(beyond.proofs) > 0 {
		into.misses = append(into.misses, w.nodeFor(tuple, []*Node{{Missing: unmet}}))
	} else if len(proofs) == 0 {
		into.misses = append(into.misses, w.nodeFor(tuple, beyond.misses))
	}
}

// condition returns the proof that a tuple counts, or says why it does not.
func (w *walk) condition(tuple translator.Tuple) (_ []proof, unmet string) {
	if w.q.extent != nil && Outlasts(w.q.extent.Until, tuple.Caveat.Expiry()) {
		return nil, "it ends too soon"
	}
	name, stored := zed.ParseCaveat(string(tuple.Caveat.Lasting()))
	if w.Policy.Zed() == nil || name == "" {
		return []proof{{caveat: tuple.Caveat.Lasting()}}, ""
	}
	definition := w.Policy.Zed().Definition(name)
	if definition == nil || definition.Caveat == nil {
		return []proof{{lacks: "caveat " + name + ", which the policy does not have"}}, ""
	}
	switch holds, missing, err := definition.Caveat.Evaluate(stored, w.q.context.AsMap()); {
	case err != nil:
		return []proof{{lacks: err.Error()}}, ""
	case len(missing) > 0:
		return []proof{{lacks: strings.Join(missing, ", ")}}, ""
	case holds:
		return []proof{{}}, ""
	}
	return nil, "caveat " + name + " does not hold"
}

func (w *walk) proveRelation(object translator.Object, kind *policy.Type, relation *policy.Relation) *findings {
	found, subject := &findings{}, w.q.subject()
	for _, target := range relation.Targets {
		wanted := translator.Object{Type: target.Type}
		switch {
		case target.Relation != "":
		case w.Policy.Zed() != nil && w.q.subjectRelation != "":
			continue
		case target.Wildcard && (target.Type == subject.Type || w.q.subjectType.Members != "" && kind.Kind == policy.RoleV2):
			wanted.ID = names.Any
		case !target.Wildcard && target.Type == subject.Type:
			wanted.ID = subject.ID
		default:
			continue
		}
		for _, tuple := range w.read(translator.Filter{Resource: object, Relation: relation.Name, Subject: wanted}) {
			if tuple.SubjectRelation == target.Relation {
				w.follow(tuple, target.Relation, found)
			}
		}
	}
	if len(found.proofs) == 0 {
		found.misses = append(found.misses, &Node{Missing: describeMiss(kind, relation, w.Policy.ShowID(subject.ID))})
	}
	return found
}

// both pairs proofs up. Each pair holds for the narrower value of every key, if one covers the other.
func (w *walk) both(left, right []proof) []proof {
	var result findings
	for _, a := range left {
		for _, b := range right {
			if caveat, ok := w.narrower(a.caveat, b.caveat); ok {
				result.add(proof{caveat, slices.Concat(a.path, b.path), cmp.Or(a.lacks, b.lacks)})
			}
		}
	}
	return result.proofs
}

func (w *walk) narrower(a, b translator.Caveat) (translator.Caveat, bool) {
	first, oursA := a.Specifiers()
	second, oursB := b.Specifiers()
	if !oursA || !oursB || a == "" || b == "" {
		return a + b, oursA && oursB
	}
	for key, value := range second {
		pathA, _ := w.Policy.SpecifierPath(key, first[key])
		pathB, _ := w.Policy.SpecifierPath(key, value)
		if held, has := first[key]; !has || slices.Contains(pathB, held) {
			first[key] = value
		} else if !slices.Contains(pathA, value) {
			return "", false
		}
	}
	return translator.CaveatFor(first), true
}
