package e2e

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	v1 "github.com/authzed/authzed-go/proto/authzed/api/v1"
	"google.golang.org/protobuf/types/known/structpb"

	"github.com/relsync/relsync/test/model"
	"github.com/relsync/relsync/test/rig"
)

// askSpiceDB checks as a direct client does, with a context in JSON or none.
func askSpiceDB(r *rig.Rig, at *v1.Consistency, question, context string) string {
	r.T.Helper()
	q := rig.Relationship(question)
	request := &v1.CheckPermissionRequest{Consistency: at, Resource: q.GetResource(), Permission: q.GetRelation(), Subject: q.GetSubject()}
	if context != "" {
		request.Context = &structpb.Struct{}
		rig.Must(r.T, request.GetContext().UnmarshalJSON([]byte(context)))
	}
	response, err := r.Client.CheckPermission(r.T.Context(), request)
	rig.Must(r.T, err)
	return strings.TrimPrefix(response.GetPermissionship().String(), "PERMISSIONSHIP_")
}

func startDeploys(t *testing.T) (*rig.Rig, *rig.Process) {
	t.Helper()
	r := start(t, rig.Options{Policy: readExample(t, "deploys/policy.yaml")})
	worker := r.Worker()
	r.Run(0, "publish", "--wait", example("deploys/events.jsonl"))
	return r, worker
}

func adaDeploys(command string, with ...string) []string {
	args := []string{command, "idntusr-ada", "service_deploy", "servsvc-cart"}
	for _, pair := range with {
		args = append(args, "--with", pair)
	}
	return args
}

func TestSpecifiersAndDirectClients(t *testing.T) {
	r, _ := startDeploys(t)
	for context, want := range map[string]string{
		"":                                    "CONDITIONAL_PERMISSION",
		`{"asked":{}}`:                        "NO_PERMISSION",
		`{"asked":{"env":["dev","nonprod"]}}`: "HAS_PERMISSION",
		`{"asked":{"env":["prod"],"region":["us"]},"bound":{}}`: "NO_PERMISSION",
		`{"asked":{"env":["prod"],"region":["eu-north","eu"]}}`: "HAS_PERMISSION",
	} {
		if got := askSpiceDB(r, rig.Newest(), "service:servsvc-cart#service_deploy@user:idntusr-ada", context); got != want {
			t.Errorf("context %s: got %s, want %s", context, got, want)
		}
	}
	r.Run(3, adaDeploys("can")...)
	if out := r.Run(0, "what-can", "idntusr-ada", "service_deploy").Stdout + r.Run(0, "who-can", "service_deploy", "servsvc-cart").Stdout; out != "" {
		t.Errorf("a conditional result was listed: %s", out)
	}
	r.Run(2, adaDeploys("can", "env=prd")...).Has(`did you mean "prod"`)
	r.Run(2, adaDeploys("how-can", "zone=*")...).Has("unknown specifier key")
	for status, want := range map[int]string{0: "[{}]", 3: "[]"} {
		out := r.Run(status, append(adaDeploys("how-can", "env=prod", map[int]string{0: "region=eu", 3: "region=us"}[status]), "--json")...)
		if got := strings.Join(strings.Fields(out.Stdout), ""); got != want {
			t.Errorf("how-can printed %s, want %s", got, want)
		}
	}
}

func TestAGrowingPolicyKeepsItsBindings(t *testing.T) {
	r, worker := startDeploys(t)
	worker.Stop()
	wide := "specifiers:\n"
	for _, key := range []string{"a", "b", "c"} {
		wide += "  - key: " + key + "\n    values:\n      - top\n"
		for i := range 25 {
			wide += fmt.Sprintf("      - {name: v%d, parent: top}\n", i)
		}
	}
	r.SetPolicy(strings.Replace(readExample(t, "deploys/policy.yaml"), "- {name: prod}", "- {name: prod}\n      - {name: canary, parent: prod}", 1) + "---\n" + wide)
	r.Worker()
	r.Run(0, adaDeploys("can", "env=canary", "region=eu", "a=v1")...)
	r.Apply(rig.Event("updated", "permrbn-eng", `"specifiers":{"a":"top","b":"top","c":"top"}`))
	r.Run(2, adaDeploys("how-can")...).Has("10,000 combinations")
	r.Run(0, adaDeploys("how-can", "a=v1")...).Has("b=v3 c=top env=* region=*")
}

func TestReplayVerifyAndImportKeepCaveats(t *testing.T) {
	r, worker := startDeploys(t)
	r.Touch("tenant:tnntten-shop#grant@rolebinding:permrbn-ops") // without its caveat
	r.Run(0, adaDeploys("can")...)
	r.Run(3, "verify").Has(`missing infratographer/tenant:tnntten-shop#grant@infratographer/rolebinding:permrbn-ops[`)
	r.Run(0, "verify", "--repair")
	r.Run(3, adaDeploys("can")...)

	want := r.Run(0, adaDeploys("how-can")...).Stdout
	worker.Stop()
	r.Env = append(r.Env, "RELSYNC_NAME=NEXT", "RELSYNC_SUBJECT_PREFIX=next")
	r.Run(0, "import").Has("skipped 0")
	r.SpiceDB.Kill()
	r.StartSpiceDB()
	r.Run(0, "replay", "--yes")
	if got := r.Run(0, adaDeploys("how-can")...).Stdout; got != want {
		t.Errorf("after an import and a replay:\n%swant:\n%s", got, want)
	}
}

func TestACycleIsAnErrorAndNeverAllowed(t *testing.T) {
	r, _ := startDeploys(t)
	r.Apply(rig.Event("updated", "tnntten-acme", `"parent_id":"tnntten-shop"`))
	for _, question := range []string{
		"can idntusr-nobody service_deploy servsvc-cart", "can idntusr-nobody service_deploy servsvc-cart --explain",
		"can idntgrp-nobody service_deploy servsvc-cart", "how-can idntusr-nobody service_deploy servsvc-cart",
		"who-can service_deploy servsvc-cart", "who-can service_deploy servsvc-cart --type group",
	} {
		if out := r.Run(1, strings.Fields(question)...).Has("cycle"); out.Stdout != "" {
			t.Errorf("%s printed %s", question, out.Stdout)
		}
	}
	serveAPI(r, rig.NewIssuer(t)).as("idntusr-nobody").call(500, "GET /v1/allow?action=service_deploy&resource=servsvc-cart").has("cycle")
}

func TestQuestionsOverHTTP(t *testing.T) {
	r, _ := startDeploys(t)
	r.Run(0, "create-role", "--subject", "idntusr-admin", "--resource", "tnntten-shop", "--name", "admin", "--actions", "iam_rolebinding_list,iam_rolebinding_create,iam_rolebinding_update")
	admin := serveAPI(r, rig.NewIssuer(t)).as("idntusr-admin")
	bo := admin.as("idntusr-bo")
	const cart = "?action=service_deploy&resource=servsvc-cart"
	bo.call(200, "GET /v2/can"+cart+"&with=env=dev").has(`{"allowed":true}`)
	bo.call(200, "GET /v2/can"+cart).has(`{"allowed":false}`)
	bo.call(400, "GET /v2/can"+cart+"&with=env=qa")
	bo.call(200, "GET /v1/allow"+cart+"&with=env=dev")
	bo.call(200, "GET /v2/how-can"+cart+"&with=region=us").has(`[{"env":"dev"},{"env":"nonprod"},{"env":"staging"}]`)
	bo.call(200, "GET /v2/what-can?action=service_deploy&type=service&with=env=dev").has(`["servsvc-cart","servsvc-wiki"]`)
	for route, want := range map[string]string{
		"can" + cart + "&subject=idntusr-ada&with=env=dev&explain=true":                      `"id":"permrbn-eng"`,
		"how-can" + cart + "&subject=idntgrp-ops":                                            `{"env":"prod","region":"eu-north"}`,
		"who-can" + cart + "&with=env=dev":                                                   `["idntusr-ada","idntusr-bo"]`,
		"what-can?action=service_deploy&subject=idntusr-ada&under=tnntten-shop&with=env=dev": `["servsvc-cart","tnntten-shop"]`,
	} {
		bo.call(403, "GET /v2/"+route)
		admin.call(200, "GET /v2/"+route).has(want)
	}
	admin.call(403, "GET /v2/what-can?action=service_deploy&subject=idntusr-ada")

	const bind, body = "POST /v2/resources/servsvc-cart/role-bindings", `{"role_id":"permrv2-deployer","subject_ids":["idntusr-bo"],"specifiers":`
	admin.call(400, bind, body, `{"env":"qa"}}`).has("unknown value")
	bound := admin.call(201, bind, body, `{"region":"eu"}}`).has(`"specifiers":{"region":"eu"}`).id()
	admin.call(200, "PATCH /v2/role-bindings/"+bound, `{"subject_ids":["idntusr-bo","idntusr-cy"]}`).has(`"region":"eu"`)
	bo.call(200, "GET /v1/allow"+cart+"&with=region=eu-north")
	admin.call(200, "PATCH /v2/role-bindings/"+bound, `{"specifiers":{"region":"us"}}`).has("idntusr-cy")
	bo.call(403, "GET /v1/allow"+cart+"&with=region=eu-north")
}

func TestListsOf20000AreComplete(t *testing.T) {
	const n = 20_000
	r := start(t, rig.Options{Policy: model.Policy})
	var users, balancers, events []string
	rig.Must(t, json.Unmarshal([]byte(rig.IDs("idntusr-", n)), &users))
	for i := range n {
		balancers, events = append(balancers, fmt.Sprint("loadbal-", i)), append(events, owned("created", fmt.Sprint(i), "x"))
	}
	r.Publish(events...)
	r.Publish(rig.Event("created", "idntgrp-all", `"direct_member_ids":`+rig.IDs("idntusr-", n)),
		rig.Event("created", "permrv2-r", `"owner_id":"tnntten-x","actions":["loadbalancer_get","iam_rolebinding_list"]`),
		rig.Event("created", "permrbn-b", `"resource_id":"tnntten-x","role_id":"permrv2-r","subject_ids":["idntgrp-all"]`))
	r.Run(0, "replay", "--yes")
	rig.Must(t, rig.Compare(users, r.Run(0, "who-can", "loadbalancer_get", "loadbal-7").Lines()))
	rig.Must(t, rig.Compare(balancers, r.Run(0, "what-can", "idntgrp-all", "loadbalancer_get", "--type", "loadbalancer").Lines()))

	api := serveAPI(r, rig.NewIssuer(t)).as("idntusr-7")
	for route, want := range map[string][]string{"who-can?resource=loadbal-7": users, "what-can?type=loadbalancer": balancers} {
		var got []string
		for after, more := "", true; more; more = after != "" {
			page := decoded[struct {
				Data []string
				Next string
			}](api.call(200, "GET /v2/"+route+"&action=loadbalancer_get&limit=7000&after="+after))
			got, after = append(got, page.Data...), page.Next
		}
		rig.Must(t, rig.Compare(want, got))
	}
}
