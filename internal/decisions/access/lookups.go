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
	types, err = chooseType(types, typeName, "has action "+q.Action)
	if err != nil {
		return nil, err
	}
	if typeName == "" {
		// A binding has every action, but only to pass it on to its resource.
		types = slices.DeleteFunc(types, func(t *policy.Type) bool { return t.Kind == policy.Binding })
	}
	var granted []string
	if len(inGraph) > 0 {
		granted, err = d.resources(ctx, q, types)
		if err != nil {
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
	for i, id := range ids {
		ids[i] = d.Policy.ShowSubject(id, relation)
	}
	slices.Sort(ids)
	return ids
}

// chooseType narrows some types to the one with a name, or leaves them all if the name is empty.
// The condition says, for an error, what the types have in common.
func chooseType(types []*policy.Type, name, condition string) ([]*policy.Type, error) {
	var known []string
	for _, t := range types {
		if t.Name == name {
			return []*policy.Type{t}, nil
		}
		known = append(known, t.Name)
	}
	if name != "" {
		return nil, fmt.Errorf("%w: %s is not a type that %s; those are %s",
			ErrUnknown, text.Quote(name), condition, strings.Join(known, ", "))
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
		q.subjectType = t
		if q.isAction {
			found, err := d.subjects(ctx, q)
			if err != nil {
				return nil, asked(err)
			}
			granted = append(granted, found...)
		}
	}
	ids, err := d.applyRules(ctx, q, granted, types, asSubject)
	return d.shown(ids, q.subjectRelation), err
}

// subjectTypes returns the types that WhoCan looks for. A name such as team#member also sets the
// question's subject relation.
func (d *Decider) subjectTypes(q *resolved, name string) ([]*policy.Type, error) {
	if name == "" {
		return d.Policy.LikelyHolders(q.resourceType, q.Action), nil
	}
	filter := d.Policy.ParseSubjectFilter(name)
	types, err := chooseType(filter.Allowed, filter.Type, filter.Requirement)
	if err != nil {
		return nil, err
	}
	if filter.Relation != "" && !d.Policy.HasAction(types[0], filter.Relation) {
		return nil, invalid("%s has no relation or permission %s", filter.Type, text.Quote(filter.Relation))
	}
	q.subjectRelation = filter.Relation
	return types, nil
}

// subjects returns those of the question's subject type to whom the graph grants the action.
func (d *Decider) subjects(ctx context.Context, q resolved) ([]string, error) {
	if q.subjectType.Members != "" {
		found, err := d.groups(ctx, q, q.subjectType)
		if err != nil || !slices.Contains(found, names.Any) {
			return found, err
		}
		return d.known(ctx, []*policy.Type{q.subjectType}, nil)
	}
	found, excluded, err := d.ask(ctx, q).SubjectsBut(ctx, q.query())
	wildcard := slices.Index(found, names.Any)
	if err != nil || wildcard < 0 {
		return found, err
	}
	hasNoException := excluded == nil && !d.Rules.Lists(q.Action)
	shown, canShow := d.Policy.ShowWildcard(q.subjectType)
	if canShow && hasNoException && !q.Literal {
		found[wildcard] = shown
		return found, nil
	}

	// The answer cannot hold the wildcard, so it names everyone whom the wildcard covers.
	found = slices.Delete(found, wildcard, wildcard+1)
	everyone, err := d.known(ctx, []*policy.Type{q.subjectType}, nil)
	covered := slices.DeleteFunc(everyone, func(id string) bool {
		_, isExcluded := slices.BinarySearch(excluded, id)
		return isExcluded
	})
	return append(found, covered...), err
}
