//go:build upgrade

package differential

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/relsync/relsync/test/rig"
)

// This file makes the steps for testdata/types.yaml and testdata/type-mappings.yaml.

func (w *workload) verb() string {
	return pick(w, "create", "create", "create", "update", "update", "add", "add", "remove", "remove", "delete")
}

// resource returns the ID of a random resource, with all the fields that its type reads.
func (w *workload) resource() (id string, fields object) {
	if w.chance(35) {
		return w.roleOrBinding()
	}
	prefix := pick(w, "idntgrp-", "idntgrp-", "idntgrp-", "loadbal-", "loadbal-", "tnntten-", "ipamadr-",
		"idntusr-", "storvol-", pick(w, "idntcli-", "loadprt-", "unknown-"))
	return w.id(prefix), w.fieldsOf(prefix)
}

func (w *workload) fieldsOf(prefix string) object {
	switch prefix {
	case "idntgrp-":
		return object{"direct_member_ids": w.ids("idntusr-", "idntusr-", "idntcli-"), "subgroupIds": w.ids("idntgrp-")}
	case "loadbal-":
		return object{
			pick(w, "owner_id", "ownerTenantId"): w.id("tnntten-"),
			"operator_ids":                       w.ids("idntusr-", "idntgrp-"),
			"tags":                               w.attribute(),
			"level":                              w.attribute(),
		}
	case "tnntten-":
		return object{"parent_id": w.id("tnntten-")}
	case "ipamadr-":
		return object{"block_type_id": w.id("tnntten-"), "holder_ids": w.ids("idntusr-", "idntgrp-"), "tags": w.attribute()}
	case "idntusr-":
		return object{"level": w.attribute()}
	}
	return object{"owner_id": w.id("tnntten-")}
}

func (w *workload) stateBalancer() (eventType string, data object) {
	return "com.example.created", object{
		"owner_id":     w.id("tnntten-"),
		"operator_ids": w.ids("idntusr-", "idntgrp-"),
		"tags":         w.ids("tag"),
	}
}

func (w *workload) roleOrBinding() (id string, fields object) {
	scope := w.id(pick(w, "tnntten-", "tnntten-", "loadbal-"))
	name := pick(w, "viewer", "editor", "admin")
	actions := []string{"lb_get", "lb_update", "lb_delete"}[w.IntN(2):pick(w, 1, 2, 2, 2, 3)]
	switch w.IntN(7) {
	case 0, 1:
		id = w.id("permrol-")
		fields = object{"name": name, "resource_id": scope, "actions": actions, "subject_ids": w.ids("idntusr-", "idntcli-")}
	case 2, 3:
		id = w.id("permrv2-")
		fields = object{"name": name, "owner_id": w.id("tnntten-"), "actions": actions}
	default:
		id = w.id("permrbn-")
		fields = object{"resource_id": scope, "role_id": w.id("permrv2-"), "subject_ids": w.ids("idntusr-", "idntgrp-")}
		maps.Copy(fields, w.some(30, object{"specifiers": w.specifiers(), "expires_at": w.expiry()}))
	}
	// These are misspelt, or belong to another kind of resource.
	maps.Copy(fields, w.some(1, object{"specifier": "prod", "expiry": w.expiry(), "expiresAt": w.expiry(), "Specifiers": w.specifiers()}))
	maps.Copy(fields, w.some(15, object{"manager": pick(w, "ui", "terraform")}))
	return id, fields
}

func (w *workload) specifiers() any {
	return pick[any](w, object{"env": "prod"}, object{"env": "dev"}, object{"env": "test", "region": "eu"},
		object{"env": "moon"}, `{"env":"prod"}`, object{}, nil)
}

// forVerb leaves out some fields, and fewer of a create's.
func (w *workload) forVerb(verb string, fields object) object {
	if verb == "create" {
		return w.some(95, fields)
	}
	return w.some(65, fields)
}

func (w *workload) conventionalEvent() step {
	verb := w.verb()
	id, fields := w.resource()
	fields = w.forVerb(verb, fields)
	if w.chance(2) {
		verb = "archive"
	}
	if w.chance(12) {
		return w.changeMessage(verb, id, w.damaged(fields))
	}
	pastTense := strings.TrimSuffix(verb, "e") + "ed"
	return w.cloudEvent("com.example."+pick(w, pastTense, pastTense, verb+".v2"), id, fields)
}

func (w *workload) changeMessage(verb, id string, fields object) step {
	changes := []object{}
	for _, name := range slices.Sorted(maps.Keys(fields)) {
		changes = append(changes, object{"field": name, "currentValue": fields[name]})
	}
	body := object{"subjectID": id, "eventType": verb, "fieldChanges": changes}
	if w.chance(70) {
		body["timestamp"] = w.producerTime()
	}
	return plain(rig.Subject, body)
}

// conventionalCommand is a write through the HTTP API, a relationship request, an import or a reconcile.
func (w *workload) conventionalCommand() step {
	c := &command{Version: 1, Verb: w.verb(), Actor: w.id("idntusr-")}
	origin := pick(w, "api", "api", "api", "api", "request", "request", "import", "reconcile")
	switch {
	case origin == "api":
		c.Verb = pick(w, c.Verb, c.Verb, "create", "delete")
		c.Resource, c.Fields = w.roleOrBinding()
	case origin == "request", origin == "import" && w.chance(50):
		c.Verb = pick(w, "add", "add", "remove")
		c.Resource, c.Relations = w.relations()
	default:
		c.Resource, c.Fields = w.resource()
	}
	c.Fields = w.damaged(w.forVerb(c.Verb, c.Fields))
	return step{Origin: origin, Command: c}
}

func (w *workload) relations() (id string, relations map[string][]string) {
	switch w.IntN(8) {
	case 0:
		return w.id(pick(w, "loadbal-", "permrbn-")), map[string][]string{pick(w, "grant", "role", "ownr"): {w.id("permrbn-")}}
	case 1:
		return w.id(pick(w, "permrol-", "permrbn-")), map[string][]string{"subject": w.ids("idntusr-")}
	case 2, 3:
		return w.id(pick(w, "loadbal-", "loadbalancer:loadbal-")), map[string][]string{"owner": {w.id("tnntten-")}}
	}
	members := w.ids("idntusr-", "idntusr-", "user:idntusr-", "idntcli-", pick(w, "tnntten-", "unknown-"))
	return w.id("idntgrp-"), map[string][]string{"direct_member": members}
}

func (w *workload) conventionalForeignTuple() step {
	user := w.id(pick(w, "idntusr-", "idntusr-theirs"))
	tuple := pick(w,
		foreignTuple{"group", w.id("idntgrp-"), "direct_member", "user", user},
		foreignTuple{"group", fmt.Sprint("idntgrp-", w.number()+2), "direct_member", "user", user},
		foreignTuple{"loadbalancer", fmt.Sprint("loadbal-", w.number()+1), "owner", "tenant", w.id("tnntten-")},
		foreignTuple{"loadbalancer", w.id("loadbal-"), "grant", "rolebinding", w.id("permrbn-")},
		foreignTuple{"rolebinding", w.id("permrbn-"), "subject", "user", user},
		foreignTuple{"rolebinding", w.id("permrbn-"), "role", "rolev2", w.id("permrv2-")},
		foreignTuple{"rolev2", w.id("permrv2-"), "owner", "tenant", w.id("tnntten-")},
		foreignTuple{"rolev2", w.id("permrv2-"), "lb_get_rel", "user", "*"},
	)
	return step{Foreign: &tuple}
}

// eventForTypeMappings is one that the convention cannot read.
func (w *workload) eventForTypeMappings() step {
	switch w.IntN(9) {
	case 0, 1:
		data := object{
			"verb":     pick(w, w.verb(), w.verb(), "Created", "archive"),
			"binding":  w.id("permrbn-"),
			"resource": w.id("tnntten-"),
			"role":     w.id("permrv2-"),
			"subjects": w.ids("idntusr-", "idntgrp-"),
		}
		maps.Copy(data, w.some(30, object{"only": w.specifiers()}))
		return w.cloudEvent("access.changed", "-", data)
	case 2, 3, 4:
		entries := []object{}
		for range w.IntN(4) {
			group := w.id(pick(w, "idntgrp-", "idntgrp-", "idntgrp-", "idntgrp-", "loadprt-"))
			entries = append(entries, w.damaged(object{"verb": w.verb(), "group": group, "users": w.ids("idntusr-", "idntcli-")}))
		}
		return w.cloudEvent("roster.changed", "-", object{"entries": entries})
	case 5:
		return w.cloudEvent("departed", w.id("idntusr-"), object{})
	}
	return w.teamEvent()
}
