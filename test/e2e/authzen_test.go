package e2e

import (
	"encoding/json"
	"fmt"
	"strings"
	"sync"
	"testing"

	"github.com/relsync/relsync/test/rig"
)

// ask turns "user/alice{…} read record/1" into the parts of a request. A dash leaves one out.
func ask(question string, more ...string) string {
	var parts []string
	for i, word := range strings.Fields(question) {
		word, properties, _ := strings.Cut(word, "{")
		kind, id, hasID := strings.Cut(word, "/")
		fields := fmt.Sprintf(`"type":%q`, kind)
		if i == 1 {
			fields = fmt.Sprintf(`"name":%q`, word)
		} else if hasID {
			fields += fmt.Sprintf(`,"id":%q`, id)
		}
		if properties != "" {
			fields += `,"properties":{` + properties
		}
		if word != "-" {
			parts = append(parts, fmt.Sprintf(`%q:{%s}`, []string{"subject", "action", "resource"}[i], fields))
		}
	}
	return "{" + strings.Join(append(parts, more...), ",") + "}"
}

func (c client) decides(want bool, question string, more ...string) answer {
	c.T.Helper()
	a := c.call(200, "POST /access/v1/evaluation", ask(question, more...))
	if decoded[struct{ Decision bool }](a).Decision != want {
		c.T.Errorf("%s %v: got %s", question, more, a.body)
	}
	return a
}

// batch wants the decisions as a text of T and F.
func (c client) batch(want, defaults, semantic string, items ...string) {
	c.T.Helper()
	for i := range items {
		items[i] = ask(items[i])
	}
	a, got := c.call(200, "POST /access/v1/evaluations", ask(defaults, `"evaluations":[`+strings.Join(items, ",")+`]`, `"options":{"evaluations_semantic":"`+semantic+`"}`)), ""
	for _, item := range decoded[struct{ Evaluations []struct{ Decision bool } }](a).Evaluations {
		got += map[bool]string{true: "T", false: "F"}[item.Decision]
	}
	if got != want {
		c.T.Errorf("%s %v: got %s, want %s", defaults, items, a.body, want)
	}
}

func (c client) searchPage(what, question, page string) (found []string, token string) {
	c.T.Helper()
	result := decoded[struct {
		Results []struct{ ID, Name string }
		Page    struct {
			Token string `json:"next_token"`
		}
	}](c.call(200, "POST /access/v1/search/"+what, ask(question, `"page":{`+page+`}`)))
	for _, item := range result.Results {
		found = append(found, item.ID+item.Name)
	}
	return found, result.Page.Token
}

// finds goes through the pages, one result at a time.
func (c client) finds(what, question string, want ...string) {
	c.T.Helper()
	all, token := c.searchPage(what, question, `"limit":1`)
	for token != "" {
		var found []string
		found, token = c.searchPage(what, question, `"token":"`+token+`"`)
		all = append(all, found...)
	}
	if err := rig.Compare(want, all); err != nil {
		c.T.Errorf("%s: %v", question, err)
	}
}

// startRecords has the fixture of AuthZEN's certification scenario.
func startRecords(t *testing.T) (gateway client) {
	t.Helper()
	r := start(t, rig.Options{Zed: `
		definition user {}
		definition record {
			relation owner: user
			relation reader: user
			permission read = owner + reader
			permission write = owner
			permission delete = owner
		}`, Policy: `
escapeIds: [user]
mappings:
  - {name: users, match: {type: user}, resource: {type: user, id: event.subject}, attributes: {role: data.role}}
  - name: records
    match: {type: record}
    resource: {type: record, id: event.subject}
    attributes: {status: data.status}
    set: [{relation: owner, subject: user, id: data.owner}, {relation: reader, subject: user, id: data.readers}]`})
	const archived, admin = `{"equal":[{"resource_attribute":"status"},{"string":"archived"}]}`, `{"equal":[{"actor_attribute":"role"},{"string":"admin"}]}`
	r.WriteFile("policy/rules.json", `
		{"type":"ServiceDefinition","name":"w","service":"w","actions":[{"name":"write"}]}
		{"type":"ServiceDefinition","name":"d","service":"d","actions":[{"name":"delete"}]}
		{"type":"AccessPolicy","name":"archive","target":{"service":"w"},"rules":[{"effect":"allow","conditions":{"and":[`+archived+`,`+admin+`]}},{"effect":"deny","conditions":`+archived+`}]}
		{"type":"AccessPolicy","name":"soft","target":{"service":"d"},"rules":[{"effect":"deny","conditions":{"not":{"equal":[{"action_attribute":"soft"},{"boolean":true}]}}}]}`)
	r.Worker()
	r.Apply(happened("user", "bob", `"role":"admin"`), happened("record", "record-1", `"status":"active","owner":"alice","readers":["bob","auth0|123","cy@example.com"]`),
		happened("record", "record-2", `"status":"archived","owner":"alice","readers":[]`))
	return serveAPI(r, rig.NewIssuer(t), "--oidc-subject-type", "user", "--trusted-caller", "gateway").as("gateway")
}

func TestAuthZENCertificationScenario(t *testing.T) {
	const archived, active, admin = `record/record-2{"status":"archived"}`, `record/record-1{"status":"active"}`, `user/bob{"role":"admin"}`
	c := startRecords(t)
	for question, want := range map[string]bool{
		"user/alice read record/record-1": true, "user/alice write record/record-1": true, "user/bob read record/record-1": true, "user/bob write record/record-1": false,
		"user/alice write " + archived: false, admin + " write " + archived: true, `user/zed{"role":"admin"} write ` + archived: true,
		`user/alice delete{"soft":true} record/record-1`: true, `user/alice delete{"soft":false} record/record-1`: false,
		`user/alice{"role":"manager"} read{"method":"GET"} record/record-1{"status":"active","owner":"bob"}`: true,
		"user/alice read ship/record-1": false, "user/alice fly record/record-1": false, "user/* read record/record-1": false,
	} {
		c.decides(want, question)
		c.decides(want, question, `"context":{"time":"2025-06-27T18:03-07:00","ip":"192.168.1.1"}`, `"futureField":{"nested":true}`)
	}
	for body, cause := range map[string]string{
		ask("- read record/1"): "no subject", ask("user/a - record/1"): "no action", ask("user/a read -"): "no resource", ask("user read record/1"): "no subject.id",
		ask("user/a read record"): "no resource.id", ask("- read record/1", `"subject":{"id":"a"}`): "no subject.type", ask("user/a - record/1", `"action":{}`): "no action.name",
		ask("- read record/1", `"subject":"alice"`): "subject must be an object", ask("user/a - record/1", `"action":{"name":123}`): "action.name must be a string",
		"": "parsing", "{": "parsing", "[]": "the body must be an object", ask(`user/alice write record/record-2{"status":"active"}`): "relsync knows",
	} {
		c.call(400, "POST /access/v1/evaluation", body).has(cause)
		c.call(400, "POST /access/v1/evaluations", body).has(cause)
	}
	c.with("Content-Type", "text/plain").call(400, "POST /access/v1/evaluation", ask("user/alice read record/record-1"))
	if id := c.with("X-Request-ID", "abc").decides(true, "user/alice read record/record-1").header.Get("X-Request-ID"); id != "abc" {
		t.Errorf("X-Request-ID is %q", id)
	}

	c.batch("TF", "user/bob - record/record-1", "", "- read", "- write")
	c.batch("FT", "- write "+archived, "", "user/alice", admin)
	c.batch("TF", "user/alice write "+active, "", "", "- - "+archived)
	c.batch("TFFT", "user/alice read", "execute_all", "- - "+active, "", "- - record", "- - "+archived)
	c.batch("TF", "user/bob - "+active, "deny_on_first_deny", "- read", "- write", "- read")
	c.batch("FT", "user/bob - "+active, "permit_on_first_permit", "- write", "- read", "- write")
	c.call(200, "POST /access/v1/evaluations", ask("user/alice read "+active, `"evaluations":[]`)).has(`{"decision":true}`)
	c.call(400, "POST /access/v1/evaluations", ask("user/alice read "+active, `"options":{"evaluations_semantic":"some"}`)).has("execute_all")
	c.call(400, "POST /access/v1/evaluations", ask("user/alice read "+active, `"evaluations":[{}`+strings.Repeat(",{}", 1000)+`]`)).has("the limit is 1000")

	c.finds("subject", "user/ignored read record/record-1", "alice", "bob", "auth0|123", "cy@example.com")
	c.finds("subject", "user write "+archived, "bob")
	c.finds("resource", "user/alice read record/ignored", "record-1", "record-2")
	c.finds("resource", admin+" write record", "record-2")
	c.finds("resource", "user/alice write record", "record-1")
	c.finds("resource", `user/alice delete{"soft":false} record`)
	c.finds("action", "user/alice - record/record-1", "read", "write")
	c.finds("action", admin+" - "+archived, "write")
	for what, questions := range map[string][]string{
		"subject": {"ship read record/record-1", "user read record/none"}, "resource": {"user/none read record", "user/alice read ship"}, "action": {"user/none - record/record-1", "user/alice - ship/1"},
	} {
		for _, question := range questions {
			c.finds(what, question)
		}
		c.call(400, "POST /access/v1/search/"+what, ask("user read record"))
	}
	c.bearing("").call(200, "GET /.well-known/authzen-configuration").has(`"policy_decision_point":"http://`+c.server.Address+`"`, "/access/v1/search/action")
}

func TestWhoMayAskWhat(t *testing.T) {
	gateway := startRecords(t)
	gateway.bearing("").call(401, "POST /access/v1/evaluation", ask("user/alice read record/record-1"))
	for _, sub := range []string{"auth0|123", "cy@example.com"} {
		c, self := gateway.as(sub), "user/"+sub
		c.decides(true, self+" read record/record-1")
		c.allowed(true, "read", "record:record-1")
		c.finds("resource", self+" read record", "record-1")
		c.finds("action", self+" - record/record-1", "read")
		for route, body := range map[string]string{
			"evaluation": ask(self + `{"role":"admin"} write record/record-2`), "search/subject": ask("user read record/record-1"), "search/resource": ask("user/alice read record"),
			"search/action": ask("user/alice - record/record-1"), "evaluations": ask(self+" read record/record-1", `"evaluations":[{},`+ask("user/alice")+`]`),
		} {
			c.call(403, "POST /access/v1/"+route, body)
		}
		c.call(400, "POST /access/v1/evaluation", ask(self+` write record/record-2{"status":"archived"}`))
		c.call(403, "GET /v2/who-can?action=read&resource=record:record-1")
	}
	gateway.call(200, "GET /v2/what-can?action=read&subject=user:bob").has(`["record:record-1"]`)
	gateway.call(200, `GET /v2/can?action=write&subject=user:zed&resource=record:record-2&attrs={"actor":{"role":"admin"}}`).has("true")
	gateway.call(400, "POST /access/v1/evaluation", ask("user/alice write record/record-1", `"context":{"now":"2001-01-01"}`))
}

func TestAuthZENWithSpecifiersAndCaveats(t *testing.T) {
	t.Run("specifiers", func(t *testing.T) {
		r, _ := startDeploys(t)
		ada := serveAPI(r, rig.NewIssuer(t)).as("idntusr-ada")
		const question = "user/idntusr-ada service_deploy service/servsvc-cart"
		ada.decides(false, question)
		ada.decides(true, question, `"context":{"env":"dev","other":1}`)
		ada.decides(false, "user/idntusr-ada service_deploy tenant/servsvc-cart", `"context":{"env":"dev"}`).has("not a tenant")
		ada.call(400, "POST /access/v1/evaluation", ask(question, `"context":{"env":"moon"}`)).has("moon")
		ada.call(200, "POST /access/v1/search/resource", ask(question, `"context":{"env":"prod","region":"eu"}`)).has(`[{"type":"service","id":"servsvc-cart"}]`)
		ada.call(403, "POST /access/v1/evaluation", ask("user/idntusr-bo service_deploy service/servsvc-cart"))
	})
	t.Run("caveats", func(t *testing.T) {
		r, _ := startDocuments(t)
		eve := serveAPI(r, rig.NewIssuer(t)).as("user:eve@example.org")
		const question = "user/eve@example.org edit document/plan"
		eve.decides(false, question)
		eve.finds("resource", question)
		// Checks that share a call to SpiceDB each get their own answer, and their own error.
		var callers sync.WaitGroup
		for i := range 300 {
			callers.Go(func() {
				ip, _ := json.Marshal([]string{"10.0.0.1", "192.0.2.1", "no address"}[i%3])
				if a := eve.try("POST /access/v1/evaluation", ask(question, `"context":{"ip":`+string(ip)+`}`)); !strings.Contains(a.body, []string{"true", "false", "context: "}[i%3]) {
					t.Errorf("%s: %d %s", ip, a.status, a.body)
				}
			})
		}
		callers.Wait()
	})
}
