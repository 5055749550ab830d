package e2e

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/relsync/relsync/test/rig"
)

const managing = "role_create,role_get,role_list,role_update,role_delete," +
	"iam_rolebinding_create,iam_rolebinding_get,iam_rolebinding_list,iam_rolebinding_update,iam_rolebinding_delete"

// startAPI gives the administrator of tnntten-top, which has a child with a load balancer. tnntten-other is apart.
func startAPI(t *testing.T, flags ...string) (admin client, worker *rig.Process) {
	t.Helper()
	r := start(t, rig.Options{Policy: quickstart(t)})
	worker = r.Worker()
	r.Apply(rig.Event("created", "tnntten-child", `"parent_id":"tnntten-top"`), owned("created", "web", "child"))
	r.Run(0, "create-role", "--subject", "idntusr-admin", "--resource", "tnntten-top", "--name", "admin", "--actions", managing).Has("permrv2-", "permrbn-")
	return serveAPI(r, rig.NewIssuer(t), flags...).as("idntusr-admin"), worker
}

func (c client) newRole(owner, name string, actions ...string) string {
	c.T.Helper()
	return c.call(201, "POST /v2/resources/"+owner+"/roles", `{"name":"`+name+`","actions":["`+strings.Join(actions, `","`)+`"]}`).id()
}

func (c client) bind(resource, role, subject string) string {
	c.T.Helper()
	return c.call(201, "POST /v2/resources/"+resource+"/role-bindings", binding(role, subject)).id()
}

func binding(role, subject string) string {
	return `{"role_id":"` + role + `","subject_ids":["` + subject + `"]}`
}

func TestV1RolesAndAssignments(t *testing.T) {
	admin, _ := startAPI(t)
	user := admin.as("idntusr-u")
	role := admin.call(201, "POST /v1/resources/tnntten-top/roles", `{"actions": ["loadbalancer_create"]}`).has(`"created_by":"idntusr-admin"`).id()
	user.allowed(false, "loadbalancer_create", "tnntten-top")
	admin.call(201, "POST /v1/roles/"+role+"/assignments", `{"subject_id": "idntusr-u"}`)
	user.allowed(true, "loadbalancer_create", "tnntten-top")
	admin.call(200, "GET /v1/roles/"+role+"/assignments").has(`[{"subject_id":"idntusr-u"}]`)
	admin.call(200, "GET /v1/roles/"+role+"/resource").has(`"tnntten-top"`)

	admin.call(200, "PATCH /v1/roles/"+role, `{"name":"readers","actions":["loadbalancer_get"]}`)
	user.allowed(false, "loadbalancer_create", "tnntten-top")
	user.allowed(true, "loadbalancer_get", "loadbal-web")
	admin.call(200, "GET /v1/roles/"+role).has(`"name":"readers"`, `["loadbalancer_get"]`)
	admin.call(409, "POST /v1/resources/tnntten-top/roles", `{"name":"readers","actions":["loadbalancer_get"]}`)
	admin.call(400, "POST /v1/resources/tnntten-top/roles", `{"actions":["loadbalancer_fly"]}`).has("loadbalancer_fly")
	admin.call(200, "GET /v1/resources/tnntten-top/roles").lists(role)

	admin.call(200, "DELETE /v1/roles/"+role+"/assignments", `{"subject_id":"idntusr-u"}`)
	user.allowed(false, "loadbalancer_get", "loadbal-web")
	admin.call(200, "DELETE /v1/roles/"+role)
	admin.call(404, "GET /v1/roles/"+role)
	admin.call(200, "GET /v1/resources/tnntten-top/roles").lists()
}

func TestV2RolesAndBindings(t *testing.T) {
	admin, _ := startAPI(t)
	user := serveAPI(admin.Rig, admin.issuer).as("idntusr-u")
	admin.call(200, "GET /v2/actions").has(`"loadbalancer_get"`)
	role := admin.call(201, "POST /v2/resources/tnntten-top/roles", `{"name":"viewer","manager":"tf","actions":["loadbalancer_get"]}`).id()
	below := admin.newRole("tnntten-child", "viewer", "loadbalancer_get")
	admin.call(200, "GET /v2/resources/tnntten-child/roles?manager=tf").lists(role)
	admin.call(200, "GET /v2/resources/tnntten-child/roles").has(role, below, `"admin"`)
	admin.call(404, "POST /v2/resources/tnntten-top/role-bindings", binding(below, "idntusr-u")).has("not available")
	admin.call(400, "POST /v2/resources/tnntten-top/role-bindings", binding(role, "tnntten-top"))
	admin.Apply(rig.Event("deleted", "idntusr-gone", ""))
	admin.call(400, "POST /v2/resources/tnntten-top/role-bindings", binding(role, "idntusr-gone")).has("deleted")
	admin.call(400, "POST /v2/resources/tnntten-top/role-bindings", `{"role_id":"`+role+`","specifier":{"env":"dev"}}`).has("did you mean")

	// Each check is on another replica, and on a resource that inherits the change.
	for range 10 {
		bound := admin.bind("tnntten-top", role, "idntusr-u")
		user.allowed(true, "loadbalancer_get", "loadbal-web")
		admin.call(200, "DELETE /v2/role-bindings/"+bound)
		user.allowed(false, "loadbalancer_get", "loadbal-web")
	}

	bound := admin.bind("tnntten-child", role, "idntusr-other")
	admin.call(200, "PATCH /v2/role-bindings/"+bound, `{"subject_ids":["idntusr-u","idntgrp-g"]}`)
	admin.call(200, "GET /v2/role-bindings/"+bound).has(`"subject_ids":["idntgrp-g","idntusr-u"]`, role)
	admin.call(200, "GET /v2/resources/tnntten-child/role-bindings").lists(bound)
	admin.call(200, "GET /v2/resources/tnntten-child/role-bindings?manager=tf").lists()
	admin.call(200, "PATCH /v2/roles/"+role, `{"actions":["loadbalancer_update"]}`).has(`"name":"viewer"`)
	user.allowed(false, "loadbalancer_get", "loadbal-web")
	user.allowed(true, "loadbalancer_update", "loadbal-web")
	admin.call(409, "PATCH /v2/roles/"+role, `{"name":"admin"}`)
	admin.call(400, "DELETE /v2/roles/"+role).has("in use")
	admin.call(200, "DELETE /v2/role-bindings/"+bound)
	admin.call(404, "GET /v2/role-bindings/"+bound)
	admin.call(200, "DELETE /v2/roles/"+role)
	if s := admin.Settle(); s.DeadLetters != 0 {
		t.Errorf("a refused call made a dead letter: %+v", s)
	}
}

// Each route must open to its one action, and stay shut to all the others together.
func TestEachRouteChecksItsAction(t *testing.T) {
	admin, _ := startAPI(t)
	v1 := "/v1/roles/" + admin.call(201, "POST /v1/resources/tnntten-top/roles", `{"actions":["role_get"]}`).id()
	role := admin.newRole("tnntten-top", "r", "role_get")
	bound := "/v2/role-bindings/" + admin.bind("tnntten-top", role, "idntusr-x")
	spare := "/v2/roles/" + admin.newRole("tnntten-top", "spare", "role_get")
	const top, someone = "/resources/tnntten-top", `{"subject_id":"idntusr-x"}`
	for _, step := range []struct {
		action string
		calls  [][2]string
	}{
		{"role_create", [][2]string{{"POST /v1" + top + "/roles", `{"name":"a"}`}, {"POST /v2" + top + "/roles", `{"name":"b"}`}}},
		{"role_list", [][2]string{{"GET /v1" + top + "/roles"}, {"GET /v2" + top + "/roles"}}},
		{"role_get", [][2]string{{"GET " + v1}, {"GET " + v1 + "/resource"}, {"GET " + v1 + "/assignments"}, {"GET " + spare}}},
		{"role_update", [][2]string{{"PATCH " + v1, "{}"}, {"POST " + v1 + "/assignments", someone}, {"DELETE " + v1 + "/assignments", someone}, {"PATCH " + spare, "{}"}}},
		{"role_delete", [][2]string{{"DELETE " + v1}, {"DELETE " + spare}}},
		{"iam_rolebinding_create", [][2]string{{"POST /v2" + top + "/role-bindings", binding(role, "idntusr-x")}}},
		{"iam_rolebinding_list", [][2]string{{"GET /v2" + top + "/role-bindings"}, {"GET /v2/who-can?action=role_get&resource=tnntten-top"}}},
		{"iam_rolebinding_get", [][2]string{{"GET " + bound}}},
		{"iam_rolebinding_update", [][2]string{{"PATCH " + bound, `{"subject_ids":["idntusr-y"]}`}}},
		{"iam_rolebinding_delete", [][2]string{{"DELETE " + bound}}},
	} {
		holder := func(name string, actions ...string) client {
			admin.bind("tnntten-top", admin.newRole("tnntten-top", name, actions...), "idntusr-"+name)
			return admin.as("idntusr-" + name)
		}
		only := holder("only-"+step.action, step.action)
		allBut := holder("but-"+step.action, slices.DeleteFunc(strings.Split(managing, ","), func(a string) bool { return a == step.action })...)
		for _, call := range step.calls {
			admin.bearing("").call(401, call[0], call[1])
			allBut.call(403, call[0], call[1]).has(step.action)
			if a := only.try(call[0], call[1]); a.status/100 != 2 {
				t.Errorf("%s with %s: %d %s", call[0], step.action, a.status, a.body)
			}
		}
	}
}

func TestAllowForms(t *testing.T) {
	admin, _ := startAPI(t)
	const yes, no = `{"resource_id":"tnntten-child","action":"role_get"}`, `{"resource_id":"tnntten-other","action":"role_get"}`
	const unknown, malformed = `{"resource_id":"tnntten-top","action":"fly"}`, `{"resource_id":"nonsense","action":"role_get"}`
	admin.call(400, "GET /v1/allow?action=role_get").has("missing resource")
	admin.call(400, "GET /v1/allow?action=fly&resource=tnntten-top").has("invalid action")
	admin.as("idntusr-u").call(403, "GET /v1/allow?action=role_get&resource=tnntten-top&subject=idntusr-admin")
	for checks, status := range map[string]int{yes: 200, yes + "," + no: 403, yes + "," + unknown: 400, no + "," + malformed: 400} {
		admin.call(status, "POST /v1/allow", `{"actions":[`, checks, "]}")
	}
	admin.call(400, "POST /v1/allow", "{}")
	admin.call(200, "POST /v1/allow/bulk", "[", yes, ",", no, ",", unknown, "]").
		has(`child","action":"role_get","allowed":true`, `other","action":"role_get","allowed":false`, `"allowed":false,"error":"invalid action`)
	admin.call(400, "POST /v1/allow/bulk", "[", yes, ",", malformed, "]").has("nonsense")
	admin.call(400, "POST /v1/allow/bulk", "[", strings.Repeat(yes+",", 1000), yes, "]").has("limit is 1000")
	admin.call(413, "POST /v1/allow/bulk", strings.Repeat(" ", 1<<20), "[]")
	admin.server.AwaitHTTP("/metrics", 200, `relsync_http_request_duration_seconds_count{route="POST /api/v1/allow",status="403"} 1`)
}

func TestRelationshipsOverHTTP(t *testing.T) {
	admin, _ := startAPI(t, "--relationship-writer", "idntcli-sync")
	writer, user := admin.as("idntcli-sync"), admin.as("idntusr-u")
	const route, body = " /v1/resources/tnntten-new/relationships", `{"relationships": [{"relation": "parent", "subject_id": "tnntten-top"}]}`
	admin.call(403, "POST"+route, body).has("relationshipWriters")
	writer.call(400, "POST"+route, `{"relationships":[{"relation":"grant","subject_id":"permrbn-x"}]}`)
	writer.call(201, "POST"+route, body)
	admin.call(200, "GET"+route).has(`[{"relation":"parent","subject_id":"tnntten-top"}]`)
	admin.call(200, "GET /v1/relationships/from/tnntten-new").has(`"tnntten-top"`)
	admin.call(200, "GET /v1/relationships/to/tnntten-top").has(`{"resource_id":"tnntten-new","relation":"parent"}`)
	user.call(403, "GET /v1/relationships/to/tnntten-top")
	user.call(403, "GET /v1/relationships/to/idntusr-admin")
	admin.call(200, "GET /v1/relationships/to/idntusr-admin").has(`"relation":"subject"`)
	writer.call(200, "DELETE"+route, body)
	admin.allowed(false, "role_get", "tnntten-new")
}

func TestReplicasThatRace(t *testing.T) {
	first, _ := startAPI(t)
	second := serveAPI(first.Rig, first.issuer).bearing(first.token)
	race := func(callA, bodyA, callB, bodyB string) (a, b answer) {
		var group sync.WaitGroup
		group.Go(func() { a = first.try(callA, bodyA) })
		b = second.try(callB, bodyB)
		group.Wait()
		return a, b
	}
	for round := range 20 {
		const create = "POST /v2/resources/tnntten-top/roles"
		body := fmt.Sprintf(`{"name":"role %d","actions":["role_get"]}`, round)
		won, lost := race(create, body, create, body)
		if won.status > lost.status {
			won, lost = lost, won
		}
		if won.status != 201 || lost.status != 409 {
			t.Fatalf("one name twice: %v and %v", won, lost)
		}
		bound, deleted := race("POST /v2/resources/tnntten-top/role-bindings", binding(won.id(), "idntusr-u"), "DELETE /v2/roles/"+won.id(), "")
		if outcome := [2]int{bound.status, deleted.status}; outcome != [2]int{201, 400} && outcome != [2]int{404, 200} {
			t.Fatalf("a bind and a delete: %v and %v", bound, deleted)
		}
	}
	first.Run(0, "verify")
}

func TestWritesWithoutAWorker(t *testing.T) {
	admin, worker := startAPI(t)
	const create = "POST /v2/resources/tnntten-top/roles"
	worker.Signal(syscall.SIGSTOP)
	queued := admin.call(503, create, `{"name":"late"}`).has(`"queued":true`).id()
	admin.call(503, create, `{"name":"never"}`).has(`"queued":false`)
	admin.allowed(true, "role_get", "tnntten-child")
	worker.Signal(syscall.SIGCONT)
	admin.Settle()
	admin.call(200, "GET /v2/roles/"+queued).has(`"late"`)
	admin.call(201, create, `{"name":"never"}`)

	admin.NATS.Kill()
	admin.allowed(true, "role_get", "tnntten-child")
	admin.call(503, create, `{"name":"unsent"}`).has(`"queued":false`)
	admin.SpiceDB.Kill()
	admin.call(503, "GET /v1/allow?action=role_get&resource=tnntten-top")
	admin.server.AwaitHTTP("/readyz", 503, "SpiceDB is unavailable")
}

func TestReplayRestoresWhatTheAPIWrote(t *testing.T) {
	admin, worker := startAPI(t)
	role := admin.newRole("tnntten-top", "viewer", "loadbalancer_get")
	admin.call(200, "PATCH /v2/roles/"+role, `{"name":"Übersicht"}`)
	v1 := admin.call(201, "POST /v1/resources/tnntten-top/roles", `{"name":"old","actions":["role_get"]}`).id()
	reads := []string{"GET /v2/roles/" + role, "GET /v1/roles/" + v1, "GET /v2/role-bindings/" + admin.bind("loadbal-web", role, "idntusr-u")}
	var before []string
	for _, read := range reads {
		before = append(before, admin.call(200, read).body)
	}
	worker.Stop()
	admin.SpiceDB.Kill()
	admin.StartSpiceDB()
	rig.Must(t, admin.JS.DeleteStream(t.Context(), "KV_RELSYNC_LEDGER"))
	admin.Run(0, "replay", "--yes")
	admin.server.AwaitReady()
	for i, read := range reads {
		admin.call(200, read).has(before[i])
	}
}

func TestAStopFinishesTheRequestInFlight(t *testing.T) {
	admin, _ := startAPI(t)
	proxy := admin.NewProxy()
	held := serveAPI(admin.Rig, admin.issuer, proxy.Flags...).bearing(admin.token)
	stop := sync.OnceFunc(func() { held.server.Signal(syscall.SIGTERM) })
	proxy.OnCall(func(call *rig.Call) error {
		stop()
		for status := 200; status != 0; {
			status, _ = held.server.Get("/livez")
		}
		return call.Forward()
	})
	held.allowed(true, "role_get", "tnntten-top")
	if held.server.Wait() != 0 {
		t.Errorf("the stop failed: %s", held.server.Stderr.String())
	}
}

// These are the four calls that permissions-api documents, with its IDs, under a policy that has only v1 roles.
func TestTheDocumentedCallsOfPermissionsAPI(t *testing.T) {
	const tenant, subject = "tnntten-MCR3xIIMWfVpVM22w82NZ", "idntusr-0xqwVtYKHjjuLfjSItHLU"
	r := start(t, rig.Options{Policy: `
resourceTypes: [{name: tenant, idPrefix: tnntten, relationships: [{relation: tenant, targetTypes: [tenant]}]}]
actions: [role_create, role_update, loadbalancer_create]
actionBindings:
  - {actionName: role_create, typeName: tenant, conditions: &byRole [roleBinding: {}]}
  - {actionName: role_update, typeName: tenant, conditions: *byRole}
  - {actionName: loadbalancer_create, typeName: tenant, conditions: *byRole}
`})
	r.Worker()
	created := rig.JSON[map[string]string](r.Run(0, "create-role", "--json", "--subject", subject, "--resource", tenant, "--name", "admin", "--actions", "role_create,role_update"))
	if len(created) != 1 || !strings.HasPrefix(created["role_id"], "permrol-") {
		t.Errorf("create-role printed %v", created)
	}
	api := serveAPI(r, rig.NewIssuer(t), "--relationship-writer", subject).as(subject)
	api.call(201, "POST /v1/resources/"+tenant+"/relationships", `{"relationships": [{"relation": "tenant", "subject_id": "tnntten-OJrD-JdCFThZiRgqk6vs6"}]}`)
	api.call(409, "POST /v1/resources/"+tenant+"/roles", `{"name":"admin"}`)
	role := api.call(201, "POST /v1/resources/"+tenant+"/roles", `{"actions": ["loadbalancer_create"]}`).id()
	api.allowed(false, "loadbalancer_create", tenant)
	api.call(201, "POST /v1/roles/"+role+"/assignments", `{"subject_id": "`+subject+`"}`)
	api.allowed(true, "loadbalancer_create", tenant)
}
