// Package model is a naive second reading of the event rules, with a seeded
// workload. It shares no code with relsync, keeps everything for ever, and
// works out all the tuples afresh each time it is asked.
package model

import (
	_ "embed"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"
)

// Policy is the policy that the model assumes.
//
//go:embed policy.yaml
var Policy string

// Event is an event before it is put on the wire.
type Event struct {
	ID       int
	Verb     string
	Resource string
	Fields   map[string][]string
	// Specifiers are for a Graph. A Model knows none.
	Specifiers map[string]string
	// Second is the producer's clock. Sequence is the extension, or 0.
	Second, Sequence int
	// Bad events must become dead letters.
	Bad bool
}

// JSON returns the event as a structured CloudEvent.
func (e Event) JSON() string {
	fields := map[string]any{}
	for name, values := range e.Fields {
		fields[name] = append([]string{}, values...)
	}
	if e.Specifiers != nil {
		fields["specifiers"] = e.Specifiers
	}
	event := map[string]any{
		"specversion": "1.0", "id": fmt.Sprint(e.ID), "source": "model", "type": "com.example." + e.Verb, "subject": e.Resource,
		"time": time.Unix(1_700_000_000+int64(e.Second), 0).UTC().Format(time.RFC3339), "data": fields,
	}
	if e.Sequence != 0 {
		event["sequence"] = fmt.Sprint(e.Sequence)
	}
	data, _ := json.Marshal(event)
	return string(data)
}

// Model is the state after some events.
type Model struct {
	fields map[string]map[string][]string
	seen   map[int]bool
	// deleted holds the latest clock among a resource's deletes, and dead says that it has not come back.
	deleted map[string]int
	dead    map[string]bool
	// highest holds sequences, by resource and then by field. Only updates have one.
	highest     map[[2]string]int
	DeadLetters int
}

// New returns an empty model.
func New() *Model {
	return &Model{fields: map[string]map[string][]string{}, seen: map[int]bool{}, deleted: map[string]int{}, dead: map[string]bool{}, highest: map[[2]string]int{}}
}

func typeOf(id string) string {
	return map[string]string{
		"tnntten": "tenant", "idntgrp": "group", "loadbal": "loadbalancer", "idntusr": "user", "idntcli": "client",
		"permrv2": "rolev2", "permrbn": "rolebinding", "permrol": "role",
	}[id[:7]]
}

func (m *Model) home(id string) string {
	field := map[string]string{"rolev2": "owner_id", "rolebinding": "resource_id", "role": "resource_id"}[typeOf(id)]
	return strings.Join(m.fields[id][field], "")
}

func (m *Model) lower(e Event, than string) bool {
	return e.Sequence != 0 && e.Sequence < m.highest[[2]string{e.Resource, than}]
}

func (m *Model) raise(e Event, what string) {
	key := [2]string{e.Resource, what}
	m.highest[key] = max(m.highest[key], e.Sequence)
}

// Apply applies the next event of the log.
func (m *Model) Apply(e Event) {
	if e.Bad {
		m.DeadLetters++
		return
	}
	if m.seen[e.ID] {
		return
	}
	m.seen[e.ID] = true
	id := e.Resource
	switch {
	case e.Verb == "delete":
		m.delete(id, e.Second)
	case !m.dead[id] || e.Verb == "create" && e.Second >= m.deleted[id]:
		m.change(e)
	}
}

var endWithTheirSubjects = []string{"direct_member_ids", "subgroup_ids", "subject_ids", "role_id"}

func (m *Model) change(e Event) {
	id := e.Resource
	if m.dead[id] = false; m.fields[id] == nil {
		m.fields[id] = map[string][]string{}
	}
	for field, values := range e.Fields {
		if slices.Contains(endWithTheirSubjects, field) && e.Verb != "remove" {
			values = slices.DeleteFunc(slices.Clone(values), func(v string) bool { return m.dead[v] })
		}
		switch had := m.fields[id][field]; {
		case m.lower(e, field):
		case e.Verb == "add":
			m.fields[id][field] = slices.Concat(had, values)
		case e.Verb == "remove":
			m.fields[id][field] = slices.DeleteFunc(slices.Clone(had), func(v string) bool { return slices.Contains(values, v) })
		default:
			m.fields[id][field] = values
			m.raise(e, field)
		}
	}
	if m.dead[m.home(id)] {
		m.delete(id, e.Second)
	}
}

func (m *Model) delete(id string, second int) {
	for field := range m.fields[id] {
		delete(m.highest, [2]string{id, field})
	}
	delete(m.fields, id)
	m.dead[id], m.deleted[id] = true, max(m.deleted[id], second)
	for _, other := range slices.Collect(maps.Keys(m.fields)) {
		if m.home(other) == id {
			m.delete(other, second)
		}
		for _, field := range endWithTheirSubjects {
			if values := m.fields[other][field]; slices.Contains(values, id) {
				m.fields[other][field] = slices.DeleteFunc(slices.Clone(values), func(v string) bool { return v == id })
			}
		}
	}
}

// Tuples returns the tuples in the namespace infratographer, sorted.
func (m *Model) Tuples() []string {
	tuples := []string{}
	object := func(id string) string { return "infratographer/" + typeOf(id) + ":" + id }
	add := func(resource, relation, subject string) {
		tuples = append(tuples, object(resource)+"#"+relation+"@"+subject)
	}
	for id, fields := range m.fields {
		kind, home := typeOf(id), m.home(id)
		for field, values := range fields {
			for _, value := range values {
				switch {
				case field == "name":
				case field == "actions" && kind == "rolev2":
					add(id, value+"_rel", "infratographer/user:*")
					add(id, value+"_rel", "infratographer/client:*")
				case field == "actions":
					add(home, value+"_rel", object(id)+"#subject")
				case field == "resource_id" && kind == "rolebinding":
					add(home, "grant", object(id))
				case field == "resource_id":
				case field == "subject_ids" && typeOf(value) == "group":
					add(id, "subject", object(value)+"#member")
				default:
					add(id, field[:strings.LastIndex(field, "_id")], object(value))
				}
				if field == "owner_id" && kind == "rolev2" {
					add(home, "member_role", object(id))
				}
			}
		}
	}
	slices.Sort(tuples)
	return slices.Compact(tuples)
}
