package model

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
)

// Specifiers declares, for Policy, the trees that a Graph uses.
const Specifiers = `
specifiers:
  - {key: env, values: [prod, test, {name: ci, parent: test}, {name: nightly, parent: ci}]}
  - {key: tier, values: [gold, {name: silver, parent: gold}]}
`

// lineage gives each value of each key with its ancestors, the root included.
func lineage() map[string]map[string][]string {
	return map[string]map[string][]string{
		"env":  {"*": {"*"}, "prod": {"prod", "*"}, "test": {"test", "*"}, "ci": {"ci", "test", "*"}, "nightly": {"nightly", "ci", "test", "*"}},
		"tier": {"*": {"*"}, "gold": {"gold", "*"}, "silver": {"silver", "gold", "*"}},
	}
}

// Graph is a random organisation, with a naive answer to each question.
type Graph struct {
	Resources, Users, Groups []string
	// Events build it under Policy and Specifiers.
	Events []Event

	random  *rand.Rand
	parents map[string][]string // of a resource, and the groups that hold a user or a group
	grants  []grant
}

type grant struct {
	resource          string
	actions, subjects []string
	specifiers        map[string]string
}

// Actions are those that a Graph grants.
func Actions() []string { return []string{"loadbalancer_get", "loadbalancer_update"} }

// NewGraph returns the graph for a seed. Graphs of different seeds share no ID.
func NewGraph(seed uint64) *Graph {
	g := &Graph{random: rand.New(rand.NewPCG(seed, 2)), parents: map[string][]string{}}
	id := func(prefix string, i int) string { return fmt.Sprintf("%s-%d-%d", prefix, seed, i) }
	for i := range 4 {
		g.Users = append(g.Users, id("idntusr", i))
	}
	for i := range 4 {
		group, users, subgroups := id("idntgrp", i), g.some(g.Users, 2), g.some(g.Groups, 2)
		for _, member := range slices.Concat(users, subgroups) {
			g.parents[member] = append(g.parents[member], group)
		}
		g.Groups = append(g.Groups, g.create(group, map[string][]string{"direct_member_ids": users, "subgroup_ids": subgroups}))
	}
	for i, prefix := range []string{"tnntten", "tnntten", "tnntten", "tnntten", "loadbal", "loadbal", "loadbal"} {
		resource := id(prefix, i)
		g.parents[resource] = g.some(g.Resources[:min(i, 4)], 2)
		field := map[string]string{"tnntten": "parent_ids", "loadbal": "owner_ids"}[prefix]
		g.Resources = append(g.Resources, g.create(resource, map[string][]string{field: g.parents[resource]}))
	}
	for i := range 12 {
		// Half go on one resource, because many grants are read in another way than few.
		next := grant{g.Resources[g.random.IntN(len(g.Resources))*(i%2)], g.some(Actions(), 3), g.some(slices.Concat(g.Users, g.Groups), 2), nil}
		fields := map[string][]string{"resource_id": {next.resource}, "actions": next.actions, "subject_ids": next.subjects}
		if i == 1 {
			next.subjects = g.some(g.Users, 2)
			fields["subject_ids"] = next.subjects
			g.create(id("permrol", i), fields)
		} else {
			next.specifiers = g.SomeSpecifiers()
			fields["role_id"] = []string{g.create(id("permrv2", i), map[string][]string{"owner_id": g.Resources[:1], "actions": next.actions})}
			g.create(id("permrbn", i), fields)
			g.Events[len(g.Events)-1].Specifiers = next.specifiers
		}
		g.grants = append(g.grants, next)
	}
	return g
}

func (g *Graph) create(id string, fields map[string][]string) string {
	g.Events = append(g.Events, Event{ID: len(g.Events), Verb: "create", Resource: id, Fields: fields})
	return id
}

func (g *Graph) some(from []string, most int) (chosen []string) {
	for range min((1+g.random.IntN(3*most+1))/2, len(from)*most, most) {
		chosen = append(chosen, from[g.random.IntN(len(from))])
	}
	return chosen
}

// SomeSpecifiers returns random values for some of the keys.
func (g *Graph) SomeSpecifiers() map[string]string {
	chosen := map[string]string{}
	for _, key := range []string{"env", "tier"} {
		if values := slices.Sorted(maps.Keys(lineage()[key])); g.random.IntN(3) > 0 {
			chosen[key] = values[g.random.IntN(len(values))]
		}
	}
	return chosen
}

// Within reports whether a resource is at or below another, or a subject is or is in a group.
func (g *Graph) Within(inner, outer string) bool {
	return inner == outer || slices.ContainsFunc(g.parents[inner], func(parent string) bool { return g.Within(parent, outer) })
}

func valueOf(specifiers map[string]string, key string) string {
	if value, given := specifiers[key]; given {
		return value
	}
	return "*"
}

func (g *Graph) reaches(b grant, subject, action, resource string) bool {
	return g.Within(resource, b.resource) && slices.Contains(b.actions, action) &&
		slices.ContainsFunc(b.subjects, func(s string) bool { return g.Within(subject, s) })
}

func (b grant) covers(key, value string) bool {
	return slices.Contains(lineage()[key][value], valueOf(b.specifiers, key))
}

// Can tries every grant.
func (g *Graph) Can(subject, action, resource string, with map[string]string) bool {
	return slices.ContainsFunc(g.grants, func(b grant) bool {
		return g.reaches(b, subject, action, resource) && b.covers("env", valueOf(with, "env")) && b.covers("tier", valueOf(with, "tier"))
	})
}

// HowCan tries every combination on every grant, and returns them as "env=ci tier=*", sorted.
func (g *Graph) HowCan(subject, action, resource string, with map[string]string) (combinations []string) {
	for _, b := range g.grants {
		for env := range lineage()["env"] {
			for tier := range lineage()["tier"] {
				fits, pairs := g.reaches(b, subject, action, resource), []string{}
				for key, value := range map[string]string{"env": env, "tier": tier} {
					if asked, given := with[key]; given {
						fits = fits && b.covers(key, asked)
					} else {
						fits, pairs = fits && b.covers(key, value) && (valueOf(b.specifiers, key) != "*" || value == "*"), append(pairs, key+"="+value)
					}
				}
				if slices.Sort(pairs); fits {
					combinations = append(combinations, strings.Join(pairs, " "))
				}
			}
		}
	}
	slices.Sort(combinations)
	return slices.Compact(combinations)
}
