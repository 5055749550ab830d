package e2e

import (
	"fmt"
	"net/url"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/relsync/relsync/test/rig"
)

func startAttributes(t *testing.T) (*rig.Rig, *rig.Process) {
	t.Helper()
	r := start(t, rig.Options{Policy: "# The example is beside this file."})
	rig.Must(t, os.CopyFS(r.Dir+"/policy", os.DirFS(example("attributes/policy"))))
	worker := r.Worker()
	r.Run(0, "publish", "--wait", example("attributes/events.jsonl"))
	return r, worker
}

func TestAttributeRulesDecideWithTheGraph(t *testing.T) {
	r, _ := startAttributes(t)
	r.Run(0, "policy", "validate").Has("0 warnings")
	for question, want := range map[string]string{
		`idntusr-ada file_read filedoc-ledger`:                                                   "allowed\npolicy ProjectMembers, rule 1: allow",
		`idntusr-di file_read filedoc-ledger`:                                                    "allowed\nfiledoc-ledger\n└─ file_read_rel permrol-auditors",
		`idntusr-bo file_read filedoc-ledger`:                                                    "denied\npolicy Leavers, rule 1: deny",
		`idntusr-bo file_read filedoc-ledger --attrs {"context":{"now":"2026-03-31T23:59:59Z"}}`: "allowed",
		`idntusr-ada file_read filedoc-ledger --attrs {"actor":{"last_day":"soon"}}`:             "denied\npolicy Leavers, rule 1: deny, because",
		`idntusr-ada file_write filedoc-ledger --attrs {"ending":{"projects":["planning"]}}`:     "denied",
		`idntusr-cy file_write filedoc-ledger --attrs {"ending":{"projects":[]}}`:                "denied\npolicy WritesLeaveATag",
		`idntusr-ada file_write filedoc-new --attrs {"ending":{"projects":["billing"]}}`:         "allowed",
		`idntusr-ada files:download /invoices/2026/01/a.pdf`:                                     "allowed",
		`idntusr-di files:download /invoices/a.pdf`:                                              "denied\nno attribute rule allows it",
		`idntusr-di files:download /home/idntusr-di/notes`:                                       "allowed",
		`* files:download /home/idntusr-di/notes`:                                                "denied",
	} {
		r.Run(map[byte]int{'a': 0, 'd': 3}[want[0]], append([]string{"can", "--explain"}, strings.Fields(question)...)...).Has(want)
	}
	r.Run(2, "can", "idntusr-ada", "file_read", "filedoc-ledger", "--attrs", `{"actr":{}}`)
	r.Run(0, "policy", "list", "--project", "billing", "--type", "actorpolicy").Has("Members")
	if rules := rig.JSON[[]struct{ Rule int }](r.Run(0, "policy", "rules", "--service", "files", "--name", "Leavers", "--json")); len(rules) != 2 {
		t.Errorf("rules: %v", rules)
	}

	users, files := []string{"idntusr-ada", "idntusr-bo", "idntusr-cy", "idntusr-di"}, []string{"filedoc-ledger", "filedoc-roadmap"}
	can := func(user, file string) bool {
		return rig.Start(t, r.Command("can", user, "file_read", file)).Wait() == 0
	}
	for _, user := range users {
		want := slices.DeleteFunc(slices.Clone(files), func(file string) bool { return !can(user, file) })
		rig.Must(t, rig.Compare(want, r.Run(0, "what-can", user, "file_read").Lines()))
	}
	for _, file := range files {
		want := slices.DeleteFunc(slices.Clone(users), func(user string) bool { return !can(user, file) })
		rig.Must(t, rig.Compare(want, r.Run(0, "who-can", "file_read", file).Lines()))
	}
	r.Run(3, "how-can", "idntusr-bo", "file_read", "filedoc-ledger")
}

func TestLostAttributesAreAnErrorUntilAReplay(t *testing.T) {
	r, worker := startAttributes(t)
	worker.Stop()
	rig.Must(t, r.JS.DeleteStream(t.Context(), "KV_RELSYNC_LEDGER"))
	leaver := []string{"can", "idntusr-bo", "file_read", "filedoc-ledger"} // whom the graph alone allows
	r.Run(1, leaver...).Has("cannot read the stored attributes")
	r.Run(0, "replay", "--yes")
	r.Run(3, leaver...)
	api := serveAPI(r, rig.NewIssuer(t)).as("idntusr-bo")
	r.NATS.Kill()
	r.Run(1, leaver...)
	api.call(503, "GET /v1/allow?action=file_read&resource=filedoc-ledger")
}

func TestARequestCannotSpeakForTheTokenTheLedgerOrTheClock(t *testing.T) {
	r, _ := startAttributes(t)
	api := serveAPI(r, rig.NewIssuer(t), "--oidc-claim", "team")
	ask := func(c client, status int, action, resource, attrs string) {
		t.Helper()
		c.call(status, "GET /v1/allow?action="+action+"&resource="+resource+"&attrs="+url.QueryEscape(attrs))
		c.call(status, "POST /v1/allow", `{"actions":[{"action":"`+action+`","resource_id":"`+resource+`","attrs":`+attrs+`}]}`)
	}
	ada, bo := api.as("idntusr-ada"), api.as("idntusr-bo")
	ask(ada, 400, "file_read", "filedoc-roadmap", `{"actor":{"admin":true}}`)
	ask(ada, 400, "file_read", "filedoc-roadmap", `{"resource":{"projects":["billing"]}}`)
	ask(ada, 400, "file_read", "filedoc-roadmap", `{"resource":{"lrn":"/public/a"}}`)
	ask(ada, 403, "file_read", "filedoc-roadmap", `{"ending":{"projects":["billing"],"lrn":"/public/a"}}`)
	ask(ada, 403, "files:download", "/secret", `{"ending":{"lrn":"/public/a"}}`)
	ask(ada, 200, "file_write", "filedoc-new", `{"ending":{"projects":["billing"]}}`)
	ask(bo, 400, "file_read", "filedoc-ledger", `{"context":{"now":"2020-01-01"}}`)
	ask(bo, 403, "file_read", "filedoc-ledger", `{}`)
	ask(api.bearing(api.issuer.Token("idntusr-new", rig.Claims{"team": "payroll"})), 200, "file_read", "filedoc-ledger", `{}`)
	ask(api.bearing(api.issuer.Token("idntusr-new", rig.Claims{"admin": true})), 403, "file_read", "filedoc-ledger", `{}`)
}

func TestRulesGuardTheAPIsOwnRoutes(t *testing.T) {
	admin, _ := startAPI(t)
	admin.WriteFile("policy/iam.json", `{"type":"ServiceDefinition","name":"iam","service":"iam","actions":[{"name":"role_list"}]}
		{"type":"AccessPolicy","name":"Second factor","target":{"service":"iam"},"rules":[{"effect":"deny",
		 "conditions":{"not":{"or":[{"set_member":[{"string":"mfa"},{"actor_attribute":"amr"}]},{"context_attribute":"trusted"}]}}}]}`)
	api := serveAPI(admin.Rig, admin.issuer, "--oidc-claim", "amr")
	route := "GET /v2/resources/tnntten-top/roles?attrs=" + url.QueryEscape(`{"context":{"trusted":true}}`)
	api.bearing(admin.token).call(403, route)
	api.bearing(admin.issuer.Token("idntusr-admin", rig.Claims{"amr": []string{"pwd", "mfa"}})).call(200, route)
}

func TestServersKeepTheirOwnRulesUntilTheFirstApply(t *testing.T) {
	r, _ := startAttributes(t)
	issuer := rig.NewIssuer(t)
	const question = "GET /v1/allow?action=file_read&resource=filedoc-ledger"
	old := serveAPI(r, issuer).as("idntusr-ada")
	r.WriteFile("policy/closed.json", `{"type":"AccessPolicy","name":"Closed","target":{"service":"files"},"rules":[{"effect":"deny","conditions":null}]}`)
	serveAPI(r, issuer).as("idntusr-ada").call(403, question)
	old.call(200, question)

	r.Run(0, "policy", "apply", "--yes")
	old.server.AwaitHTTP("/metrics", 200, fmt.Sprintf("relsync_policy_sequence %d\n", r.Settle().Last))
	old.call(403, question)
	rig.Must(t, os.Remove(r.Dir+"/policy/closed.json"))
	stale := serveAPI(r, issuer).as("idntusr-ada")
	stale.call(403, question)
	stale.server.AwaitLog("differ from the policy in the log")
}
