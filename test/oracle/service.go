// Package oracle knows relsync's promises and none of its rules. A simulated service
// holds the truth, a channel repeats, delays and damages its events, and the oracle says
// whether some tuples are a lawful result. It shares no code with relsync.
package oracle

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/relsync/relsync/test/model"
)

// Policy returns the model's policy or, if wide, one that also has bots and one more action.
func Policy(wide bool) string {
	if !wide {
		return model.Policy
	}
	return strings.Replace(model.Policy, "direct_member, targetTypes: [user, client]", "direct_member, targetTypes: [user, client, bot]", 1) + `
---
resourceTypes: [{name: bot, idPrefix: idntbot}]
actions: [loadbalancer_delete]
actionBindings: [{actionName: loadbalancer_delete, typeName: scope, conditions: [roleBindingV2: {}]}]
`
}

func needsWide(text string) bool {
	return strings.Contains(text, "idntbot-") || strings.Contains(text, "loadbalancer_delete")
}

// change is one thing that the service did, and says in an event.
type change struct {
	// number is its place among all, and sequence among those of its resource, or 0.
	number, sequence int
	verb, resource   string
	fields           map[string][]string
	// grants are the tuples that it states, and revokes those that were true before it and are not after.
	grants, revokes map[string]bool
	// barrier marks one that other resources depend on. No sequence orders it among their events, so no delay may.
	barrier bool
	// misspelt and badTime are damage, which every copy has.
	misspelt, badTime bool
}

type service struct {
	random    *rand.Rand
	resources map[string]map[string][]string
	deleted   map[string]bool
	sequences map[string]int
	count     int
}

func typeOf(id string) string {
	return map[string]string{
		"tnntten": "tenant", "idntgrp": "group", "loadbal": "loadbalancer", "idntusr": "user", "idntbot": "bot", "permrv2": "rolev2", "permrbn": "rolebinding",
	}[id[:7]]
}

func tuplesOf(id string, fields map[string][]string) map[string]bool {
	tuples, self := map[string]bool{}, typeOf(id)+":"+id
	for field, values := range fields {
		for _, value := range values {
			switch field {
			case "actions":
				tuples[self+"#"+value+"_rel@user:*"], tuples[self+"#"+value+"_rel@client:*"] = true, true
			case "resource_id":
				tuples["tenant:"+value+"#grant@"+self] = true
			default:
				tuples[self+"#"+field[:strings.LastIndex(field, "_id")]+"@"+typeOf(value)+":"+value] = true
			}
			if field == "owner_id" && typeOf(id) == "rolev2" {
				tuples["tenant:"+value+"#member_role@"+self] = true
			}
		}
	}
	return tuples
}

func (s *service) truth() map[string]bool {
	tuples := map[string]bool{}
	for id, fields := range s.resources {
		maps.Copy(tuples, tuplesOf(id, fields))
	}
	return tuples
}

func (s *service) id(prefix string, among int) string {
	return fmt.Sprintf("%s-o%d", prefix, s.random.IntN(among))
}

func (s *service) members(withBots bool) []string {
	ids := []string{s.id("idntusr", 5), s.id("idntusr", 5)}
	if withBots && s.random.IntN(5) == 0 {
		ids = append(ids, s.id("idntbot", 2))
	}
	for i := 0; withBots && i < 70 && (i > 0 || s.random.IntN(20) == 0); i++ {
		ids = append(ids, fmt.Sprint("idntusr-omany", i))
	}
	return ids
}

func (s *service) invent() change {
	prefix := []string{"idntgrp", "idntgrp", "idntgrp", "idntgrp", "loadbal", "permrv2", "permrbn", "permrbn", "idntusr"}[s.random.IntN(9)]
	c := change{resource: s.id(prefix, 2), verb: []string{"update", "update", "add", "add", "remove", "remove", "delete"}[s.random.IntN(7)], fields: map[string][]string{}}
	if s.resources[c.resource] == nil {
		c.verb = "create"
	}
	switch prefix {
	case "idntusr":
		c.verb = map[bool]string{false: "delete", true: "create"}[s.deleted[c.resource]]
	case "idntgrp":
		if c.verb != "create" || s.random.IntN(3) > 0 {
			c.fields["direct_member_ids"] = s.members(true)
		}
	case "loadbal":
		c.fields["owner_id"] = []string{s.id("tnntten", 3)}
	case "permrv2":
		if c.fields["actions"] = []string{"loadbalancer_get", "loadbalancer_update", "loadbalancer_delete"}[s.random.IntN(2):][:1+s.random.IntN(2)]; c.verb == "create" {
			c.fields["actions"], c.fields["owner_id"] = c.fields["actions"][:1], []string{s.id("tnntten", 3)}
		}
	case "permrbn":
		if c.fields["subject_ids"] = s.members(false); c.verb == "create" {
			c.fields["resource_id"], c.fields["role_id"] = []string{s.id("tnntten", 3)}, []string{s.id("permrv2", 2)}
		}
	}
	if c.verb == "delete" {
		c.fields = nil
	}
	c.barrier = (prefix == "idntusr" || prefix == "permrv2") && (c.verb == "create" || c.verb == "delete")
	return c
}

// next does something. Its event may still list someone who is deleted, as a stale cache would have it.
func (s *service) next() change {
	c, before := s.invent(), s.truth()
	if s.count++; strings.HasSuffix(c.resource, "0") {
		s.sequences[c.resource]++
	}
	c.number, c.sequence, c.grants, c.revokes = s.count, s.sequences[c.resource], map[string]bool{}, map[string]bool{}
	s.apply(c)
	after := s.truth()
	for tuple := range tuplesOf(c.resource, c.fields) {
		c.grants[tuple] = after[tuple]
	}
	for tuple := range before {
		c.revokes[tuple] = !after[tuple]
	}
	return c
}

func (s *service) apply(c change) {
	without := func(values []string, drop func(string) bool) []string {
		return slices.DeleteFunc(slices.Clone(values), drop)
	}
	if s.deleted[c.resource] = c.verb == "delete"; c.verb == "create" {
		s.resources[c.resource] = map[string][]string{}
	} else if c.verb == "delete" {
		delete(s.resources, c.resource)
	}
	own := s.resources[c.resource]
	for field, values := range c.fields {
		switch c.verb {
		case "add":
			own[field] = slices.Concat(own[field], values)
		case "remove":
			own[field] = without(own[field], func(v string) bool { return slices.Contains(values, v) })
		default:
			own[field] = values
		}
	}
	for _, fields := range s.resources {
		for field, values := range fields {
			fields[field] = without(values, func(v string) bool { return s.deleted[v] })
		}
	}
}
