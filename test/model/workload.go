package model

import (
	"fmt"
	"math/rand/v2"
)

// Workload makes random events over a few IDs, so that they collide often.
type Workload struct {
	// LargeGroup is the size of the member lists that Large makes, and that come now and then if it is set.
	LargeGroup int

	random *rand.Rand
	recent []Event
	count  int
	crowd  string
}

// NewWorkload returns the workload for a seed.
func NewWorkload(seed uint64) *Workload { return &Workload{random: rand.New(rand.NewPCG(seed, 1))} }

func (w *Workload) id(prefix string) string { return fmt.Sprintf("%s-%d", prefix, w.random.IntN(5)) }

func (w *Workload) pick(choices ...string) string { return choices[w.random.IntN(len(choices))] }

func (w *Workload) some(prefixes ...string) []string {
	ids := []string{}
	for range w.random.IntN(4) {
		ids = append(ids, w.id(w.pick(prefixes...)))
	}
	return ids
}

// above returns a lower ID of the same kind, or none, so that no cycle forms.
func (w *Workload) above(id string) []string {
	if n := int(id[len(id)-1] - '0'); n > 0 && w.random.IntN(5) > 0 {
		return []string{fmt.Sprintf("%s%d", id[:len(id)-1], w.random.IntN(n))}
	}
	return nil
}

// Next returns the next event. It may repeat a recent one.
func (w *Workload) Next() Event {
	const repeatWindow = 400
	var e Event
	switch n := w.random.IntN(100); {
	case n < 6 && len(w.recent) > 0:
		return w.recent[w.random.IntN(len(w.recent))]
	case n < 8 && w.LargeGroup > 0:
		return w.Large()
	case n < 12:
		e = w.Bad()
	default:
		e = w.stamp(w.good())
	}
	w.recent = append(w.recent[max(0, len(w.recent)-repeatWindow+1):], e)
	return e
}

// Bad returns an event that must become a dead letter.
func (w *Workload) Bad() Event {
	return w.stamp(Event{Verb: "update", Resource: w.id("loadbal"), Fields: map[string][]string{"owner_id": {w.id("idntusr")}}, Bad: true})
}

// Revocations returns events that take away most of what the workload grants.
func (w *Workload) Revocations() (events []Event) {
	for i := range 5 {
		events = append(events,
			w.stamp(Event{Verb: "delete", Resource: fmt.Sprint("permrbn-", i)}),
			w.stamp(Event{Verb: "update", Resource: fmt.Sprint("idntgrp-", i), Fields: map[string][]string{"direct_member_ids": nil}}),
			w.stamp(Event{Verb: "update", Resource: fmt.Sprint("loadbal-", i), Fields: map[string][]string{"owner_id": nil}}))
	}
	return events
}

func (w *Workload) stamp(e Event) Event {
	w.count++
	e.ID, e.Second = w.count, w.count+w.random.IntN(20)
	if e.Resource[:7] == "loadbal" && e.Verb == "update" && w.random.IntN(2) == 0 {
		e.Sequence = e.Second
	}
	return e
}

// Large returns an event that gives a group many members, mostly new ones.
func (w *Workload) Large() Event {
	members, first := w.some("idntusr"), w.random.IntN(1000)*w.LargeGroup
	for i := range w.LargeGroup {
		members = append(members, fmt.Sprintf("idntusr-many%d", first+i))
	}
	e := w.stamp(Event{Verb: "create", Resource: w.id("idntgrp"), Fields: map[string][]string{"direct_member_ids": members}})
	e.Second += 20 // never older than a delete
	return e
}

// Creates returns events that empty the group that it filled the last time, and then fill another, a few members at a time.
func (w *Workload) Creates(n int) (events []Event) {
	if w.crowd != "" {
		events = append(events, w.stamp(Event{Verb: "delete", Resource: w.crowd}))
	}
	w.crowd = fmt.Sprint("idntgrp-crowd", w.count)
	for i := range n {
		var members []string
		for j := range 20 {
			members = append(members, fmt.Sprint("idntusr-crowd", 20*i+j))
		}
		events = append(events, w.stamp(Event{Verb: "add", Resource: w.crowd, Fields: map[string][]string{"direct_member_ids": members}}))
	}
	return events
}

func (w *Workload) good() Event {
	prefix := w.pick("tnntten", "loadbal", "loadbal", "idntgrp", "idntgrp", "permrv2", "permrbn", "permrbn", "permrol", "idntusr")
	e := Event{Resource: w.id(prefix), Verb: w.pick("create", "create", "create", "update", "update", "add", "remove", "delete"), Fields: map[string][]string{}}
	if prefix == "idntusr" {
		e.Verb = w.pick("create", "delete")
	} else if (prefix == "tnntten" || prefix == "loadbal") && (e.Verb == "add" || e.Verb == "remove") {
		e.Verb = "update"
	}
	set := func(field string, values []string) {
		if e.Verb == "create" || e.Verb != "update" && len(e.Fields) == 0 || w.random.IntN(3) > 0 {
			e.Fields[field] = values
		}
	}
	replacing := e.Verb == "create" || e.Verb == "update"
	actions := []string{"loadbalancer_get", "loadbalancer_update"}[w.random.IntN(2) : 1+w.random.IntN(2)]
	home := []string{w.id(w.pick("tnntten", "loadbal"))}
	switch {
	case e.Verb == "delete":
	case prefix == "tnntten":
		set("parent_id", w.above(e.Resource))
	case prefix == "loadbal":
		set("owner_id", []string{w.id("tnntten")})
		set("name", []string{w.pick("web", "api")})
	case prefix == "idntgrp":
		set("direct_member_ids", w.some("idntusr", "idntusr", "idntcli"))
		set("subgroup_ids", w.above(e.Resource))
	case prefix == "permrv2":
		if set("actions", actions); replacing {
			set("owner_id", []string{w.id("tnntten")})
		}
	case prefix == "permrbn":
		if set("subject_ids", w.some("idntusr", "idntgrp")); replacing {
			set("resource_id", home)
			set("role_id", []string{w.id("permrv2")})
		}
	case prefix == "permrol":
		if set("subject_ids", w.some("idntusr")); replacing {
			e.Fields["resource_id"] = home
			set("actions", actions)
		}
	}
	return e
}
