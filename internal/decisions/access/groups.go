package access

import (
	"cmp"
	"context"
	"maps"
	"slices"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/stores/spicedb"
)

// spread works outwards from a group to all that it holds.
type spread struct {
	*walk
	// relevant holds the relations and permissions, by type alone, that can lead to the action.
	relevant map[member]bool
	// named holds the types that a relevant relation points at.
	named map[string]bool
	held  map[member]bool
	queue []member
}

func (d *Decider) resourcesOfGroup(ctx context.Context, q resolved, types []*policy.Type) (ids []string, err error) {
	s := &spread{walk: d.newWalk(ctx, q), relevant: map[member]bool{}, named: map[string]bool{}, held: map[member]bool{}}
	for _, t := range types {
		s.markRelevant(t, q.Action)
	}
	// The group counts as its members, and also as itself where a relation names it plainly.
	for s.queue = []member{{q.subject(), q.subjectType.Members}, {q.subject(), ""}}; len(s.queue) > 0; s.queue = s.queue[1:] {
		m := s.queue[0]
		if s.step(m); m.name == q.Action && slices.Contains(types, d.Policy.Type(m.Type)) {
			ids = append(ids, m.ID)
		}
	}
	return ids, s.err
}

func ofType(typeName, name string) member { return member{tuple.Object{Type: typeName}, name} }

func (s *spread) markRelevant(t *policy.Type, name string) {
	if s.relevant[ofType(t.Name, name)] {
		return
	}
	s.relevant[ofType(t.Name, name)] = true
	follow := func(relation *policy.Relation, action string) {
		for _, target := range relation.Targets {
			s.named[target.Type] = true
			s.markRelevant(s.Policy.Type(target.Type), cmp.Or(action, target.Relation))
		}
	}
	if relation := t.Relation(name); relation != nil {
		follow(relation, "")
	} else if permission := t.Permission(name); permission != nil {
		for _, term := range slices.Concat(permission.AllOf...) {
			if term.Action == "" {
				s.markRelevant(t, term.Relation)
			} else {
				follow(t.Relation(term.Relation), term.Action)
			}
		}
	}
}

func (s *spread) step(m member) {
	s.reachPermissions(m.Object, policy.Term{Relation: m.name})
	if !s.named[m.Type] {
		return
	}
	for _, t := range s.read(tuple.Filter{Subject: m.Object}) {
		if !s.q.covers(t.Condition) {
			continue
		}
		if t.SubjectRelation == m.name {
			s.reach(member{t.Resource, t.Relation}, true)
		}
		if m.name != "" {
			s.reachPermissions(t.Resource, policy.Term{Relation: t.Relation, Action: m.name})
		}
	}
}

func (s *spread) reachPermissions(object tuple.Object, term policy.Term) {
	if kind := s.Policy.Type(object.Type); kind != nil {
		for _, permission := range kind.Permissions {
			if slices.ContainsFunc(permission.AllOf, func(terms []policy.Term) bool { return slices.Contains(terms, term) }) {
				s.reach(member{object, permission.Name}, len(permission.AllOf) == 1)
			}
		}
	}
}

// reach notes that the group holds something. One term of an intersection is not enough, so that is proved in full.
func (s *spread) reach(m member, certain bool) {
	if !s.held[m] && s.relevant[ofType(m.Type, m.name)] && (certain || s.prove(m).covering(s.q) != nil) {
		s.held[m], s.queue = true, append(s.queue, m)
	}
}

// groupSet holds IDs of groups, or * for all.
type groupSet map[string]bool

// gather works inwards from a permission to the groups of one type that hold it.
type gather struct {
	*walk
	group *policy.Type
	sets  map[member]groupSet
}

func (d *Decider) groups(ctx context.Context, q resolved, group *policy.Type) ([]string, error) {
	g := &gather{d.newWalk(ctx, q), group, map[member]groupSet{}}
	set := g.holders(member{q.resource(), q.Action})
	if g.cycle && g.err == nil {
		g.err = spicedb.ErrCycle
	}
	return slices.Collect(maps.Keys(set)), g.err
}

func (g *gather) holders(m member) groupSet {
	set, visited := g.sets[m]
	kind := g.Policy.Type(m.Type)
	if visited || kind == nil {
		g.cycle = g.cycle || visited && set == nil
		return set
	}
	g.sets[m], set = nil, groupSet{}
	if permission := kind.Permission(m.name); permission != nil {
		set = g.holdersOfPermission(m.Object, permission)
	} else if relation := kind.Relation(m.name); relation != nil {
		set = g.holdersOfRelation(m.Object, kind, relation)
	}
	if kind == g.group && m.name == kind.Members {
		set[m.ID] = true
	}
	g.sets[m] = set
	return set
}

func (g *gather) holdersOfPermission(object tuple.Object, permission *policy.Permission) groupSet {
	all := groupSet{names.Any: true}
	for _, terms := range permission.AllOf {
		some := groupSet{}
		for _, term := range terms {
			if term.Action == "" {
				maps.Copy(some, g.holders(member{object, term.Relation}))
				continue
			}
			for _, t := range g.read(tuple.Filter{Resource: object, Relation: term.Relation}) {
				if g.q.covers(t.Condition) {
					maps.Copy(some, g.holders(member{t.Subject, term.Action}))
				}
			}
		}
		if all[names.Any] {
			all = some
		} else if !some[names.Any] {
			maps.DeleteFunc(all, func(id string, _ bool) bool { return !some[id] })
		}
	}
	return all
}

func (g *gather) holdersOfRelation(object tuple.Object, kind *policy.Type, relation *policy.Relation) groupSet {
	set := groupSet{}
	for _, target := range relation.Targets {
		if target.Relation == "" && target.Type != g.group.Name && (!target.Wildcard || kind.Kind != policy.RoleV2) {
			continue
		}
		for _, t := range g.read(tuple.Filter{Resource: object, Relation: relation.Name, Subject: tuple.Object{Type: target.Type}}) {
			if t.SubjectRelation != "" {
				maps.Copy(set, g.holders(member{t.Subject, t.SubjectRelation}))
			} else if target.Relation == "" {
				set[t.Subject.ID] = true
			}
		}
	}
	return set
}
