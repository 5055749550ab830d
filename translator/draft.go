package translator

import (
	"slices"
	"strings"

	"github.com/relsync/relsync/internal/core/mapping"
	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/core/wire"
	"github.com/relsync/relsync/internal/core/zed"
)

// draft collects all that a message's mappings say of one resource.
type draft struct {
	*Plan
	wishes []*wish
}

// wish is all that they say of one relation and form.
type wish struct {
	relation string
	form     zed.SubjectType
	// sets says that some entry sets the form, and failed that not all of one could be read.
	sets, failed bool
	claims       []claim
}

type claim struct {
	value     string
	caveat    Caveat
	operation mapping.Operation
}

func (p planner) draft(resource Object) *draft {
	d := p.drafts[resource.ID]
	if d == nil {
		d = &draft{Plan: p.part(resource, wire.Update)}
		p.drafts[resource.ID], p.whole.parts = d, append(p.whole.parts, d.Plan)
	}
	return d
}

func (d *draft) take(p planner, s mapping.Statement) {
	if s.Creating {
		d.event.Verb = wire.Create
	}
	d.takeAttributes(p, s)
	for _, list := range s.Lists {
		i := slices.IndexFunc(d.wishes, func(w *wish) bool { return w.relation == list.Relation && w.form == list.Subject.Form() })
		if i < 0 {
			i, d.wishes = len(d.wishes), append(d.wishes, &wish{relation: list.Relation, form: list.Subject.Form()})
		}
		w := d.wishes[i]
		tuples, whole := p.tuples(s, list, d.resource)
		for _, t := range tuples {
			w.claims = append(w.claims, claim{subjectValue(t.Subject, t.SubjectRelation), t.Caveat, list.Operation})
		}
		if list.Operation == mapping.Set {
			w.sets, w.failed = true, w.failed || !whole
		}
		p.blind = p.blind || !whole && p.revokes(s.Type, list.Entry)
	}
}

func (d *draft) takeAttributes(p planner, s mapping.Statement) {
	for _, field := range s.Fields {
		if value, said := s.Values[field.Name]; said {
			p.failIn(s.Mapping, d.planAttribute(field.Name, value))
		}
	}
}

// tuples returns those that an entry names, and whether they are all.
func (p planner) tuples(s mapping.Statement, list mapping.List, resource Object) (tuples []Tuple, whole bool) {
	whole = !list.Failed
	for _, plain := range list.IDs {
		t := Tuple{resource, list.Relation, Object{list.Subject.Type, names.Any}, list.Subject.Relation, Caveat(list.Condition)}
		var err error
		if !list.Subject.Wildcard {
			t.Subject.ID, err = p.policy.ID(p.policy.Type(t.Subject.Type), plain)
		}
		switch {
		case err != nil:
			err = badID(place{kind: list.ID.Place + " (" + list.ID.Source + ")"}, err)
		case list.Operation == mapping.Remove:
		case t.Subject == resource && p.loops(t):
			err = reject(SelfParent, "%s: %s cannot be its own %s", list.ID.Place, text.Quote(plain), t.Relation)
		// The rest was checked when the policy loaded.
		case list.Expires != nil && !t.HeldBy(p.policy):
			err = reject(InvalidField, "%s (%s): it gives no time, and %s#%s allows no %s", list.Expires.Place, list.Expires.Source, resource.Type, t.Relation, t.Form(""))
		}
		if p.failIn(s.Mapping, err) {
			whole = false
		} else {
			tuples = append(tuples, t)
		}
	}
	return tuples, whole
}

// loops reports whether a check would go round for ever on a tuple that names its own resource.
func (p planner) loops(t Tuple) (loops bool) {
	kind, schema := p.policy.Type(t.Resource.Type), p.policy.Zed()
	if schema == nil {
		return kind.Relation(t.Relation).Traversed
	}
	for _, permission := range kind.Permissions {
		schema.Member(kind.Name, permission.Name).Expression.Leaves(func(leaf *zed.Expression, _ bool) {
			loops = loops || leaf.Relation == t.Relation && leaf.Target == permission.Name
		})
	}
	return loops || t.SubjectRelation == t.Relation
}

func (d *draft) finish(p planner) {
	for _, w := range d.wishes {
		d.settle(p, w)
	}
	d.Plan.finish(p.policy)
}

// settle makes one wish into changes. Where claims disagree, the narrower wins.
func (d *draft) settle(p planner, w *wish) {
	direction := p.policy.Direction(d.kind.Name, w.relation)
	sample := PlaceOf(Tuple{Resource: d.resource, Relation: w.relation, Subject: Object{w.form.Type, map[bool]string{true: names.Any}[w.form.Wildcard]}, SubjectRelation: w.form.Relation})
	set := change{slot: sample.Slot, operation: mapping.Set, doubtful: w.failed && direction != zed.Widens}
	if !strings.Contains(set.slot, record.FormSeparator) && len(d.kind.Relation(w.relation).Targets) > 1 {
		set.form = FormOf(sample.Value)
	}
	add, remove, caveats := change{slot: set.slot, operation: mapping.Add}, change{slot: set.slot, operation: mapping.Remove}, map[string]string{}
	slices.SortStableFunc(w.claims, func(a, b claim) int { return strings.Compare(a.value, b.value) })
	for claims := w.claims; len(claims) > 0; {
		value, n := claims[0].value, 1
		for n < len(claims) && claims[n].value == value {
			n++
		}
		by := func(operation mapping.Operation) bool {
			return slices.ContainsFunc(claims[:n], func(c claim) bool { return c.operation == operation })
		}
		present, absent := by(mapping.Set) || by(mapping.Add), by(mapping.Remove) || w.sets && !w.failed && !by(mapping.Set)
		caveat, ordered := narrowest(claims[:n], direction)
		switch {
		case present && (absent && direction == zed.Both || !absent && !ordered):
			p.fail(reject(InvalidField, "the mappings disagree about %s in %s#%s, and neither is the narrower", p.policy.ShowID(record.SubjectID(value)), d.kind.Name, w.relation))
			p.blind = true
		case present && (!absent || direction == zed.Narrows):
			if set.values = append(set.values, value); by(mapping.Add) {
				add.values = append(add.values, value)
			}
			if caveat != "" {
				caveats[value] = string(caveat)
			}
		case by(mapping.Remove):
			remove.values = append(remove.values, value)
		}
		claims = claims[n:]
	}
	if set.caveats, add.caveats = caveats, caveats; w.sets {
		d.changes = append(d.changes, set)
	}
	for _, c := range []change{add, remove} {
		if c.values != nil {
			d.changes = append(d.changes, c)
		}
	}
}

// narrowest returns the condition that allows least: the tightest on a grant, and the widest on a ban.
func narrowest(claims []claim, direction zed.Direction) (best Caveat, ordered bool) {
	var caveats []Caveat
	for _, c := range claims {
		if c.operation != mapping.Remove {
			caveats = append(caveats, c.caveat)
		}
	}
	beats := func(a, b Caveat) bool {
		return a == b || direction == zed.Widens && a.within(b) || direction == zed.Narrows && b.within(a)
	}
	for i, caveat := range caveats {
		if i == 0 || beats(caveat, best) {
			best = caveat
		}
	}
	return best, !slices.ContainsFunc(caveats, func(other Caveat) bool { return !beats(best, other) })
}
