//go:build postgres

package e2e

import (
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/relsync/relsync/test/model"
	"github.com/relsync/relsync/test/rig"
)

func TestABacklogIsImportedAndItsDeletesShareOneExport(t *testing.T) {
	r := start(t, rig.Options{Postgres: rig.StartPostgres(t)})
	events, want := creating(0, 6000)
	r.Publish(events...)
	proxy, imports := countCalls(r, "ImportBulkRelationships")
	worker := r.Worker(proxy.Flags...)
	r.Settle()
	if all, _ := r.Export(); imports.Load() == 0 || len(all) != len(want)+1 {
		t.Errorf("%d imports left %d tuples", imports.Load(), len(all))
	}
	worker.Stop()

	// Other writers' tuples: some go with their resources, and one is in the way of an import.
	r.Touch(owner("1500", "theirs"), owner("2500", "theirs"), owner("unheard", "theirs"), owner("5000", "theirs"), owner("9000", "x"))
	r.Delete(owner("2500", "x"))
	events, more := creating(6000, 12_000)
	for i := range 3000 {
		r.Publish(rig.Event("deleted", fmt.Sprint("loadbal-", i), ""))
	}
	r.Publish(append([]string{rig.Event("deleted", "loadbal-unheard", "")}, events...)...)
	proxy, reads := countCalls(r, "ReadRelationships")
	r.Worker(proxy.Flags...)
	r.Settle()
	r.Expect(slices.Concat(want[3000:], more, []string{owner("5000", "theirs")})...)
	if all, _ := r.Export(); reads.Load() > 1000 || len(all) != 9002 {
		t.Errorf("%d reads, and %d tuples", reads.Load(), len(all))
	}
	r.Run(3, "verify").Has("0 missing, 1 extra")
}

// largeSpecifiers returns a policy with 16 keys of long values that do not compress, and the specifiers that name the deepest of each.
func largeSpecifiers() (policy string, deepest map[string]string) {
	policy, deepest = model.Policy+"\nspecifiers:\n", map[string]string{}
	for i := range 16 {
		key, parent := noise(fmt.Sprint(i), 64), "*"
		policy += fmt.Sprintf("  - key: %q\n    values:\n", key)
		for depth := range 4 {
			deepest[key] = noise(fmt.Sprint(i, "/", depth), 64)
			policy, parent = policy+fmt.Sprintf("      - {name: %q, parent: %q}\n", deepest[key], parent), deepest[key]
		}
	}
	return policy, deepest
}

func noise(seed string, length int) (text string) {
	for len(text) < length {
		text += fmt.Sprintf("%x", sha256.Sum256([]byte(seed+text)))
	}
	return text[:length]
}

func TestOnlyWhatIsTooLargeForTheDatastoreIsRefused(t *testing.T) {
	policy, deepest := largeSpecifiers()
	r := start(t, rig.Options{Policy: policy, Postgres: rig.StartPostgres(t)})
	r.Run(0, "policy", "validate").Has("2 warnings", "2704", "4096")
	var pairs, with []string
	for key, value := range deepest {
		pairs, with = append(pairs, fmt.Sprintf("%q:%q", key, value)), append(with, "--with", key+"="+value)
	}
	large := rig.Event("created", "permrbn-"+noise("id", 600), `"resource_id":"tnntten-x","role_id":"permrv2-r","subject_ids":["idntusr-lou"],"specifiers":{`+strings.Join(pairs, ",")+"}")
	worker := r.Worker()
	if s := r.Apply(roleEvent("created", "get"), large, bind("created", "")); s.DeadLetters != 1 {
		t.Errorf("status: %+v", s)
	}
	r.Run(0, "dlq", "list").Has("refused")
	question := []string{"can", "idntusr-kim", "loadbalancer_get", "tnntten-x"}
	r.Run(0, append(question, with[:22]...)...)
	r.Run(2, append(question, with[:24]...)...).Has("4096")

	// A rebuild meets the event before any worker has, and goes on without the tuple.
	worker.Stop()
	r.Publish(strings.Replace(large, "permrbn-", "permrbn-2", 1), rig.Event("deleted", "permrbn-b", ""))
	r.Run(1, "replay", "--yes").Has("all is written but 1")
	r.Run(3, question...)
	r.Run(3, "verify").Has("1 missing")
}

func TestASearchHasNoRepeatAndNoGapWhileWritesGoOn(t *testing.T) {
	r, want := startForest(t, rig.Options{Postgres: rig.StartPostgres(t)})
	issuer := rig.NewIssuer(t)
	servers := []client{serveAPI(r, issuer).as("idntusr-kim"), serveAPI(r, issuer).as("idntusr-kim")}
	const question, route = "user/idntusr-kim loadbalancer_get loadbalancer", "POST /access/v1/search/resource"
	got, first := servers[0].searchPage("resource", question, `"limit":37`)
	for i, token := 0, first; token != ""; i++ {
		r.Apply(rig.Event("deleted", want[599-i], ""), owned("created", fmt.Sprint("new", i), "3"))
		page, next := servers[i/3%2].searchPage("resource", question, `"token":"`+token+`"`)
		again, _ := servers[i%2].searchPage("resource", question, `"limit":37,"token":"`+token+`"`)
		rig.Must(t, rig.Compare(page, again))
		got, token = append(got, page...), next
	}
	rig.Must(t, rig.Compare(want, got))

	kim, withToken := servers[0], func(token string) string { return `"page":{"token":"` + token + `"}` }
	kim.call(400, route, ask(question, withToken(first[:60]+map[bool]string{true: "B", false: "A"}[first[60] == 'A']+first[61:]))).has("altered")
	kim.call(400, route, ask(question, withToken("x"))).has("altered")
	kim.call(400, route, ask(strings.Replace(question, "get", "update", 1), withToken(first))).has("another search")
	kim.call(400, route, ask(question, `"page":{"limit":5,"token":"`+first+`"}`)).has("another search")
	kim.call(400, route, ask(question, `"page":{"limit":-1}`)).has("page.limit")
	apply(r, model.Policy+volumes)
	kim.server.AwaitHTTP("/metrics", 200, fmt.Sprintf("relsync_policy_sequence %d\n", r.Settle().Policy.Sequence))
	kim.call(400, route, ask(question, withToken(first))).has("stale")
}

func TestConsistencyModes(t *testing.T) {
	r := start(t, rig.Options{Postgres: rig.StartPostgres(t), SpiceDBFlags: []string{"--datastore-revision-quantization-interval", "1h"},
		Policy: quickstart(t)})
	r.Worker()
	r.Run(0, "create-role", "--subject", "idntusr-admin", "--resource", "tnntten-top", "--name", "admin", "--actions", managing)
	issuer := rig.NewIssuer(t)
	full, cached := serveAPI(r, issuer).as("idntusr-kim"), serveAPI(r, issuer, "--consistency", "cached").as("idntusr-kim")
	// The API's own checks ignore the setting, or the administrator would not be one yet.
	admin := cached.as("idntusr-admin")
	token := admin.call(201, "POST /v2/resources/tnntten-top/role-bindings", binding(admin.newRole("tnntten-top", "viewer", "loadbalancer_get"), "idntusr-kim")).header.Get("Relsync-ZedToken")
	const route = "GET /v1/allow?action=loadbalancer_get&resource=tnntten-top"
	old := func(c client, route string) {
		t.Helper()
		// The hour's revision is from before the binding, or even the schema.
		if a := c.try(route, ""); a.status == 200 {
			t.Errorf("%s is fresh", route)
		}
	}
	old(cached, route)
	old(full, route+"&consistency=cached")
	full.call(200, route)
	cached.call(200, route+"&consistency=full")
	cached.call(200, route+"&zedtoken="+token)
	cached.with("Relsync-ZedToken", token).decides(true, "user/idntusr-kim loadbalancer_get tenant/tnntten-top")
	r.Run(0, "can", "idntusr-kim", "loadbalancer_get", "tnntten-top", "--zedtoken", token)
	for _, wrong := range []string{"&zedtoken=AAAA", "&zedtoken=!", "&consistency=some", "&zedtoken=" + token[:len(token)/8*4]} {
		full.call(400, route+wrong)
	}
}

func TestATupleThatHasExpiredIsNoDrift(t *testing.T) {
	options := exampleOptions(t, "documents")
	options.Postgres = rig.StartPostgres(t)
	r := start(t, options)
	worker := r.Worker()
	until := func(d time.Duration) string {
		return fmt.Sprintf(`,"until":%q`, time.Now().Add(d).Format(time.RFC3339))
	}
	r.Apply(shared("a", "ann", until(2*time.Second)), shared("b", "ann", until(2*time.Second)), shared("c", "ann", until(time.Hour)), shared("d", "ann", until(-time.Hour)))
	worker.Stop()
	r.AwaitTuples("document:c#viewer@user:ann")
	r.Run(0, "verify")
	expectReplay(r, counts{}, "--yes")
	worker = r.Worker()
	r.Apply(shared("a", "ann", ""))
	worker.Stop()
	r.ReplaceDatabase()
	r.Worker()
	r.Settle()
	r.Expect("document:a#viewer@user:ann", "document:c#viewer@user:ann")
}
