package e2e

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/relsync/relsync/test/model"
	"github.com/relsync/relsync/test/rig"
)

func expiring(in time.Duration) string {
	return fmt.Sprintf(`,"expires_at":%q`, time.Now().Add(in).UTC().Format(time.RFC3339))
}

func with(body, more string) string { return strings.TrimSuffix(body, "}") + more + "}" }

func quickstart(t *testing.T) string {
	t.Helper()
	return readExample(t, "quickstart/policy/identity.yaml", "quickstart/policy/loadbalancers.yaml")
}

func TestABindingExpires(t *testing.T) {
	admin, worker := startAPI(t)
	r, kim, role := admin.Rig, admin.as("idntusr-kim"), admin.newRole("tnntten-top", "viewer", "loadbalancer_get")
	const bindings = "POST /v2/resources/tnntten-top/role-bindings"
	event := func(in time.Duration) string {
		return rig.Event("created", "permrbn-e", `"resource_id":"tnntten-top","role_id":"`+role+`","subject_ids":["idntusr-kim"]`+expiring(in))
	}
	admin.call(400, bindings, with(binding(role, "idntusr-kim"), expiring(time.Hour))).has("expiringBindings")
	r.Apply(event(time.Hour))
	r.Run(0, "dlq", "list").Has("expiringBindings")
	kim.allowed(false, "loadbalancer_get", "loadbal-web")

	apply(r, quickstart(t)+"---\nexpiringBindings: true\n", "--retry")
	r.Run(0, "can", "idntusr-kim", "loadbalancer_get", "loadbal-web", "--explain").Has("permrbn-e until 2")
	admin.server.AwaitHTTP("/metrics", 200, fmt.Sprintf("relsync_policy_sequence %d\n", r.Settle().Policy.Sequence))
	for _, wrong := range []string{expiring(-time.Hour), `,"expires_at":"soon"`, `,"expires_at":5`, `,"expiresAt":"2099-01-01T00:00:00Z"`} {
		admin.call(400, bindings, with(binding(role, "idntusr-kim"), wrong)).has("expires_at")
	}
	admin.call(400, "POST /v1/roles/permrol-a/assignments", `{"subject_id":"idntusr-kim"`+expiring(time.Hour)+`}`).has("expires_at")
	id := admin.call(201, bindings, with(binding(role, "idntusr-lou"), expiring(time.Hour))).has("expires_at").id()
	admin.call(200, "PATCH /v2/role-bindings/"+id, `{"subject_ids":["idntusr-max"]}`).has("expires_at")
	if body := admin.call(200, "PATCH /v2/role-bindings/"+id, `{"expires_at":null}`).has("idntusr-max").body; strings.Contains(body, "expires_at") {
		t.Error(body)
	}

	ends := decoded[struct {
		At time.Time `json:"expires_at"`
	}](admin.call(200, "PATCH /v2/role-bindings/permrbn-e", "{"+expiring(5 * time.Second)[1:]+"}")).At
	worker.Stop()
	kim.allowed(true, "loadbalancer_get", "loadbal-web")
	// Asking again and again keeps the answer in SpiceDB's cache.
	for ; time.Now().Before(ends); time.Sleep(20 * time.Millisecond) {
		kim.try("GET /v1/allow?action=loadbalancer_get&resource=loadbal-web", "")
	}
	kim.allowed(false, "loadbalancer_get", "loadbal-web")
	r.Run(0, "replay", "--yes")
	r.Worker()
	r.Apply(rig.Event("added", "permrbn-e", `"subject_ids":["idntusr-kim"]`))
	r.Run(0, "verify")
	kim.allowed(false, "loadbalancer_get", "loadbal-web")
}

func TestNobodyPassesOnMoreThanTheyHave(t *testing.T) {
	r := start(t, rig.Options{Policy: quickstart(t) + "---\nexpiringBindings: true\n" + model.Specifiers})
	r.Worker()
	r.Run(0, "create-role", "--subject", "idntusr-kim", "--resource", "tnntten-x", "--name", "admin", "--actions", managing)
	r.Apply(roleEvent("created", "get"), bind("created", `,"specifiers":{"env":"test"}`+expiring(2*time.Hour)),
		rig.Event("created", "permrv2-strong", `"name":"strong","owner_id":"tnntten-x","actions":["loadbalancer_update"]`),
		rig.Event("created", "permrbn-strong", `"resource_id":"tnntten-x","role_id":"permrv2-strong","subject_ids":["idntusr-lou","idntusr-max"]`))
	issuer := rig.NewIssuer(t)
	kim := serveAPI(r, issuer, "--prevent-escalation").as("idntusr-kim")
	const roles, bindings = "POST /v2/resources/tnntten-x/roles", "POST /v2/resources/tnntten-x/role-bindings"

	kim.call(403, roles, `{"name":"a","actions":["loadbalancer_get","loadbalancer_update"]}`).has("loadbalancer_update")
	kim.call(400, roles, `{"name":"a","actions":["typo"]}`)
	viewer, lister := kim.newRole("tnntten-x", "viewer", "loadbalancer_get"), kim.newRole("tnntten-x", "lister", "role_list")
	kim.call(403, "PATCH /v2/roles/"+viewer, `{"actions":["loadbalancer_update"]}`)
	kim.call(403, bindings, binding("permrv2-strong", "idntusr-kim"))
	narrow := `,"specifiers":{"env":"ci"}` + expiring(time.Hour)
	for _, wider := range []string{"", expiring(time.Hour), `,"specifiers":{"env":"ci"}`, `,"specifiers":{"env":"prod"}` + expiring(time.Hour), `,"specifiers":{"env":"test"}` + expiring(3*time.Hour)} {
		kim.call(403, bindings, with(binding(viewer, "idntusr-lou"), wider)).has("cannot pass on")
	}
	made := "PATCH /v2/role-bindings/" + kim.call(201, bindings, with(binding(viewer, "idntusr-lou"), narrow)).id()
	for _, wider := range []string{`{"expires_at":null}`, `{"specifiers":{}}`, "{" + expiring(3 * time.Hour)[1:] + "}"} {
		kim.call(403, made, wider)
		kim.call(403, "PATCH /v2/role-bindings/permrbn-b", wider)
	}
	kim.call(200, made, `{"subject_ids":["idntusr-lou","idntusr-max"],"specifiers":{"env":"test"}}`)

	// A role that is bound for good cannot gain what its editor has only for now.
	kim.call(200, "PATCH /v2/roles/"+viewer, `{"actions":["loadbalancer_get","role_list"]}`)
	kim.bind("tnntten-x", lister, "idntusr-lou")
	kim.call(403, "PATCH /v2/roles/"+lister, `{"actions":["role_list","loadbalancer_get"]}`)
	kim.call(403, "PATCH /v2/role-bindings/permrbn-strong", `{"subject_ids":["idntusr-lou","idntusr-kim"]}`)
	kim.call(200, "PATCH /v2/role-bindings/permrbn-strong", `{"subject_ids":["idntusr-lou"]}`)
	kim.call(200, "PATCH /v2/roles/permrv2-strong", `{"name":"renamed"}`)

	kim.call(403, "POST /v1/resources/tnntten-x/roles", `{"actions":["loadbalancer_update"]}`)
	assignments := " /v1/roles/" + kim.call(201, "POST /v1/resources/tnntten-x/roles", `{"actions":["loadbalancer_get"]}`).id() + "/assignments"
	kim.call(403, "POST"+assignments, `{"subject_id":"idntusr-lou"}`)
	serveAPI(r, issuer).as("idntusr-kim").call(201, "POST"+assignments, `{"subject_id":"idntusr-lou"}`)
	kim.call(200, "DELETE"+assignments, `{"subject_id":"idntusr-lou"}`)
}
