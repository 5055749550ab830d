package access

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/text"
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
	ids, err := d.applyRules(ctx, q, granted, types, asResource)
	if err == nil && under != "" {
		ids, err = d.within(ctx, q, under, ids, types)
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
		return nil, fmt.Errorf("%w: %s is not a type that %s; those are %s", ErrUnknown, text.Quote(name), condition, strings.Join(known, ", "))
	}
	return types, nil
}

func (d *Decider) resources(ctx context.Context, q resolved, types []*policy.Type) (ids []string, err error) {
	if q.subjectType.Members != "" {
		return d.resourcesOfGroup(ctx, q, types)
	}
	for _, t := range types {
		q.resourceType = t
		found, err := d.ask(ctx, q).Resources(ctx, q.query())
		if err != nil {
			return nil, err
		}
		ids = append(ids, found...)
	}
	return ids, nil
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
	ids, err := d.applyRules(ctx, q, granted, types, asSubject)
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
		return d.known(ctx, []*policy.Type{q.subjectType}, nil)
	}
	found, excluded, err := d.ask(ctx, q).SubjectsBut(ctx, q.query())
	switch i := slices.Index(found, names.Any); {
	case err != nil || i < 0:
		return found, err
	case d.Policy.Zed() != nil && excluded == nil && !d.Rules.Lists(q.Action) && !q.Literal:
		found[i] = q.subjectType.Name + ":*"
		return found, nil
	default:
		found = slices.Delete(found, i, i+1)
	}
	everyone, err := d.known(ctx, []*policy.Type{q.subjectType}, nil)
	return append(found, slices.DeleteFunc(everyone, func(id string) bool {
		_, is := slices.BinarySearch(excluded, id)
		return is
	})...), err
}
