//go:build upgrade

package differential

import (
	"fmt"
	"maps"
)

// This file makes the steps for testdata/schema-mappings.yaml.

func (w *workload) users() []string { return w.ids(w.kind.user) }

// teamEvent is read by both files of mappings.
func (w *workload) teamEvent() step {
	if w.chance(50) {
		data := object{"from": w.id(w.kind.team), "to": w.id(w.kind.team), "users": w.users(), "share": pick(w, 1, 1, 1, 1, 10, 0)}
		return w.cloudEvent("transferred", "-", data)
	}
	body := object{"id": fmt.Sprint(w.count - w.IntN(20)), "members": w.users()}
	if w.chance(60) {
		body["version"] = w.sequence()
	}
	return plain("teams."+w.id(w.kind.team), w.damaged(body))
}

func (w *workload) savedDoc() object {
	data := w.some(40, object{
		"users":  w.users(),
		"owner":  w.id(w.kind.user),
		"until":  w.expiry(),
		"teams":  w.ids("t"),
		"public": w.chance(50),
		"ban":    w.users(),
		"warn":   w.users(),
		"level":  w.attribute(),
		"tags":   w.attribute(),
	})
	data["folder"] = w.id("f")
	return data
}

func (w *workload) stateDoc() (eventType string, data object) {
	return "doc.created", object{
		"folder": w.id("f"),
		"users":  w.users(),
		"owner":  w.kind.user + "owner",
		"until":  w.expiry(),
		"public": w.chance(50),
		"ban":    w.users(),
		"level":  pick(w, "open", "secret"),
	}
}

func (w *workload) docEvent() step {
	doc := w.id("d")
	switch n := w.IntN(20); {
	case n < 7:
		return w.cloudEvent(pick(w, "doc.created", "doc.saved"), doc, w.savedDoc())
	case n < 10:
		shares := []object{}
		for range w.IntN(5) {
			share := object{"doc": pick(w, doc, w.id("d")), "user": w.id(w.kind.user)}
			maps.Copy(share, w.some(40, object{"until": pick(w, w.expiry(), 4_000_000_000), "cidr": w.network()}))
			shares = append(shares, w.damaged(share))
		}
		return w.cloudEvent("doc.shared", "-", object{"shares": shares})
	case n < 18:
		data := object{"until": w.expiry(), "teams": w.ids("t")}
		for _, name := range []string{"share", "ban", "warn", "watch", "unshare", "pardon", "clear"} {
			data[name] = w.users()
		}
		return w.cloudEvent(pick(w, "doc.edited", "doc.added", "doc.removed"), doc, w.some(40, data))
	case n < 19:
		return w.cloudEvent("doc.deleted", doc, w.some(10, object{"soft": true}))
	}
	return w.cloudEvent("doc.replaced", doc, object{"successor": w.id("d"), "users": w.users()})
}

func (w *workload) network() string { return pick(w, "10.0.0.0/8", "192.168.0.0/16") }

// otherSchemaEvent is about what documents refer to, or about nothing that the policy has.
func (w *workload) otherSchemaEvent() step {
	verb := pick(w, "created", "created", "deleted")
	switch w.IntN(8) {
	case 0, 1, 2:
		return w.cloudEvent("user."+verb, w.id(w.kind.user), object{})
	case 3, 4:
		return w.cloudEvent("team."+verb, w.id("t"), object{})
	case 5, 6:
		data := object{"parent": w.id("f"), "teams": w.ids("t")}
		return w.cloudEvent(pick(w, "folder.saved", "folder.saved", "folder.deleted"), w.id("f"), data)
	}
	return w.cloudEvent(pick(w, "billing.paid", "doc.printed"), w.id("d"), object{})
}

func (w *workload) schemaRequest() step {
	subjects := w.ids("user:"+w.kind.user, "user:"+w.kind.user, "user:"+w.kind.user, "team:t")
	if w.chance(30) {
		subjects = append(subjects, pick(w, "user:*", w.id("team:t")+"#member", "robot:1", "no good"))
	}
	relation := pick(w, "viewer", "viewer", "viewer", "banned", "probation", "editor", "view")
	return step{Origin: "request", Command: &command{
		Version:   1,
		Verb:      pick(w, "add", "add", "remove"),
		Resource:  w.id(pick(w, "doc:d", "doc:d", "doc:d", "folder:f", "robot:")),
		Relations: map[string][]string{relation: subjects},
	}}
}

func (w *workload) schemaForeignTuple() step {
	user := w.id(pick(w, "user:u=40", "user:theirs"))
	doc := fmt.Sprint("doc:d", w.number()+w.IntN(3))
	tuple := pick(w,
		foreignTuple{"doc", doc, pick(w, "viewer", "banned", "probation"), "user", user},
		foreignTuple{"doc", doc, "folder", "folder", w.id("folder:f")},
		foreignTuple{"team", w.id("team:t"), "member", "user", user},
	)
	return step{Foreign: &tuple}
}
