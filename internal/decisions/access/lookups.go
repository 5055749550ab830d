package access

import (
	"context"
	"maps"
	"slices"
	"strings"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/policy"
	"github.com/relsync/relsync/translator"
)

// WhatCan returns the resources on which the subject may do the action, sorted.
// A type, and a resource that they must be at or below, may narrow them.
func (d *Decider) WhatCan(ctx context.Context, question Question, typeName, under string) ([]string, error) {
	q, err := d.resolve(question, parts{subject: true})
	if err != nil {
		return nil, err
	}
	inGraph := d.typesWith(q.Action)
	types := inGraph
	if len(inGraph) == 0 {
		types = d.Policy.Types()
	}
	if types, err = chooseType(types, typeName, "has action "+q.Action); err != nil {
		return nil, err
	}
	if typeName == "" {
		// A binding has every action, but only to pass it on to its resource.
		types = slices.DeleteFunc(types, func(t *policy.Type) bool { return t.Kind == policy.Binding })
	}
	var granted []string
	if len(inGraph) > 0 {
		if granted, err = d.resources(ctx, q, types); err != nil {
			return nil, asked(err)
		}
	}
	ids, err := d.applyRules(ctx, q, granted, types, func(q *resolved, id string, t *policy.Type) { q.Resource, q.resourceType = id, t })
	if err == nil && under != "" {
		var below map[string]bool
		below, err = d.below(ctx, q, under)
		ids = slices.DeleteFunc(ids, func(id string) bool { return !below[id] })
	}
	return d.shown(ids, ""), asked(err)
}

// shown returns IDs in their plain form, sorted.
func (d *Decider) shown(ids []string, relation string) []string {
	if d.Policy.Zed() == nil {
		return ids
	}
	for i, id := range ids {
		if ids[i] = d.Policy.ShowID(id); relation != "" {
			ids[i] += "#" + relation
		}
	}
	slices.Sort(ids)
	return ids
}

func chooseType(types []*policy.Type, name, condition string) ([]*policy.Type, error) {
	var known []string
	for _, t := range types {
		if known = append(known, t.Name); t.Name == name {
			return []*policy.Type{t}, nil
		}
	}
	if name != "" {
		return nil, invalid("%s is not a type that %s; those are %s", text.Quote(name), condition, strings.Join(known, ", "))
	}
	return types, nil
}

func (d *Decider) resources(ctx context.Context, q resolved, types []*policy.Type) (ids []string, err error) {
	if q.subjectType.Members != "" {
		return d.resourcesOfGroup(ctx, q, types)
	}
	for _, t := range types {
		q.resourceType = t
		found, err := d.SpiceDB.Resources(ctx, q.query())
		if err != nil {
			return nil, err
		}
		ids = append(ids, found...)
	}
	return ids, nil
}

// below returns a resource and all that are under it in the resource tree.
func (d *Decider) below(ctx context.Context, q resolved, root string) (map[string]bool, error) {
	root, kind, err := d.Policy.ParseID(root)
	if err != nil {
		return nil, invalid("under: %v", err)
	}
	type link struct{ child, relation string }
	links, parents := map[link]bool{}, map[string]bool{}
	for _, t := range d.Policy.Types() {
		for _, relation := range t.Relations {
			for _, target := range relation.Targets {
				links[link{t.Name, relation.Name}], parents[target.Type] = relation.Parent, parents[target.Type] || relation.Parent
			}
		}
	}
	w, below := d.newWalk(ctx, q), map[string]bool{root: true}
	for queue := []translator.Object{{Type: kind.Name, ID: root}}; len(queue) > 0; queue = queue[1:] {
		if !parents[queue[0].Type] {
			continue
		}
		for _, tuple := range w.read(translator.Filter{Subject: queue[0]}) {
			if child := tuple.Resource; links[link{child.Type, tuple.Relation}] && !below[child.ID] {
				below[child.ID], queue = true, append(queue, child)
			}
		}
	}
	return below, w.err
}

// WhoCan returns the principals who may do the action, sorted, or the subjects of one type. Under a .zed
// schema that may be a form such as team#member, and user:* is among them if every user may, with no exception.
func (d *Decider) WhoCan(ctx context.Context, question Question, typeName string) ([]string, error) {
	q, err := d.resolve(question, parts{resource: true})
	if err != nil {
		return nil, err
	}
	types, err := d.subjectTypes(&q, typeName)
	if err != nil {
		return nil, err
	}
	var granted []string
	for _, t := range types {
		if q.subjectType = t; q.isAction {
			found, err := d.subjects(ctx, q)
			if granted = append(granted, found...); err != nil {
				return nil, asked(err)
			}
		}
	}
	ids, err := d.applyRules(ctx, q, granted, types, func(q *resolved, id string, t *policy.Type) { q.Subject, q.subjectType = id, t })
	return d.shown(ids, q.subjectRelation), err
}

func (d *Decider) subjectTypes(q *resolved, name string) ([]*policy.Type, error) {
	schema := d.Policy.Zed()
	if schema == nil {
		return chooseType(slices.DeleteFunc(d.Policy.Types(), func(t *policy.Type) bool { return !t.Principal && (t.Members == "" || name == "") }), name, "can be a subject")
	}
	var holders []string
	if q.isAction {
		holders = schema.Holders(q.resourceType.Name, q.Action)
	}
	if name == "" {
		return slices.DeleteFunc(d.Policy.Types(), func(t *policy.Type) bool { return !slices.Contains(holders, t.Name) && (q.isAction || !t.Principal) }), nil
	}
	name, q.subjectRelation, _ = strings.Cut(name, "#")
	types, err := chooseType(d.Policy.Types(), name, "the schema has")
	if err == nil && q.subjectRelation != "" && !d.has(types[0], q.subjectRelation) {
		err = invalid("%s has no relation or permission %s", name, text.Quote(q.subjectRelation))
	}
	return types, err
}

func (d *Decider) subjects(ctx context.Context, q resolved) ([]string, error) {
	if q.subjectType.Members != "" {
		found, err := d.groups(ctx, q, q.subjectType)
		if err != nil || !slices.Contains(found, names.Any) {
			return found, err
		}
		return d.known(ctx, []*policy.Type{q.subjectType})
	}
	found, excluded, err := d.SpiceDB.SubjectsBut(ctx, q.query())
	switch i := slices.Index(found, names.Any); {
	case err != nil || i < 0:
		return found, err
	case d.Policy.Zed() != nil && excluded == nil && !d.Rules.Lists(q.Action) && !q.Literal:
		found[i] = q.subjectType.Name + ":*"
		return found, nil
	default:
		found = slices.Delete(found, i, i+1)
	}
	everyone, err := d.known(ctx, []*policy.Type{q.subjectType})
	return append(found, slices.DeleteFunc(everyone, func(id string) bool {
		_, is := slices.BinarySearch(excluded, id)
		return is
	})...), err
}

// applyRules turns what the graph grants into what Can allows. Where a rule could
// allow, every ID that relsync knows is a candidate.
func (d *Decider) applyRules(ctx context.Context, q resolved, granted []string, types []*policy.Type, fill func(*resolved, string, *policy.Type)) (ids []string, err error) {
	slices.Sort(granted)
	if granted = slices.Compact(granted); !d.Rules.Lists(q.Action) {
		return granted, nil
	}
	var candidates []string
	if d.Rules.MayAllow(q.Action) {
		if candidates, err = d.known(ctx, types); err != nil {
			return nil, err
		}
	}
	candidates = append(candidates, granted...)
	slices.Sort(candidates)
	for chunk := range slices.Chunk(slices.Compact(candidates), 2000) {
		questions := make([]resolved, len(chunk))
		for i, id := range chunk {
			kind, _ := d.Policy.Resolve(id)
			questions[i] = q
			fill(&questions[i], id, kind)
		}
		verdicts, err := d.verdicts(ctx, questions)
		if err != nil {
			return nil, err
		}
		for i, id := range chunk {
			if _, isGranted := slices.BinarySearch(granted, id); allows(verdicts[i], isGranted) {
				ids = append(ids, id)
			}
		}
	}
	return ids, nil
}

// known returns the IDs of some types that have a record or are in a tuple, and are not deleted.
func (d *Decider) known(ctx context.Context, types []*policy.Type) ([]string, error) {
	ids := map[string]bool{}
	wanted := func(id string) bool {
		kind, _ := d.Policy.Resolve(id)
		return slices.Contains(types, kind)
	}
	view, err := deployment.TakeView(ctx, d.SpiceDB, 0)
	if err == nil {
		err = view.Export(ctx, func(tuple translator.Tuple) error {
			for _, id := range []string{tuple.Resource.ID, tuple.Subject.ID} {
				if id != names.Any && wanted(id) {
					ids[id] = true
				}
			}
			return nil
		})
	}
	if err != nil {
		return nil, err
	}
	records, err := d.Ledger(ctx)
	if err != nil {
		return nil, err
	}
	err = records.EachRecord(ctx, func(id string, stored translator.Record) error {
		if !wanted(id) {
			return nil
		}
		details, err := stored.Details()
		if details.Exists {
			ids[id] = true
		} else if details.Deleted {
			delete(ids, id)
		}
		return err
	})
	return slices.Collect(maps.Keys(ids)), err
}
