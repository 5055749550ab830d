package e2e

import (
	"fmt"
	"path"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/relsync/relsync/test/model"
	"github.com/relsync/relsync/test/rig"
)

// startForest gives kim 600 load balancers in 30 nested tenants, most of them by several paths.
func startForest(t *testing.T, options rig.Options) (r *rig.Rig, all []string) {
	t.Helper()
	r = start(t, options)
	r.Worker()
	events := []string{roleEvent("created", "get"), bind("created", ""), edit("added", "g", "kim")}
	for i := range 30 {
		events = append(events, rig.Event("created", fmt.Sprint("tnntten-", i), `"parent_id":"tnntten-`+[]string{"x", fmt.Sprint(i - 1)}[min(i%5, 1)]+`"`),
			rig.Event("created", fmt.Sprint("permrbn-", i), fmt.Sprintf(`"resource_id":%q,"role_id":"permrv2-r","subject_ids":["idntgrp-g"]`, []string{"tnntten-", "loadbal-"}[i%2]+fmt.Sprint(i))))
	}
	for i := range 600 {
		events, all = append(events, owned("created", fmt.Sprint(i), fmt.Sprint(i%30))), append(all, fmt.Sprint("loadbal-", i))
	}
	r.Apply(events...)
	return r, all
}

func countCalls(r *rig.Rig, method string) (*rig.Proxy, *atomic.Int64) {
	proxy, calls := r.NewProxy(), new(atomic.Int64)
	proxy.OnCall(func(call *rig.Call) error {
		if path.Base(call.Method) == method {
			calls.Add(1)
		}
		return call.Forward()
	})
	return proxy, calls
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

func TestSortedPagesShareOneLookupAndShowNothingRevoked(t *testing.T) {
	r, want := startForest(t, rig.Options{})
	proxy, lookups := countCalls(r, "LookupResources")
	kim := serveAPI(r, rig.NewIssuer(t), proxy.Flags...).as("idntusr-kim")
	type page struct {
		Data []string
		Next string
	}
	const route = "GET /v2/what-can?action=loadbalancer_get&type=loadbalancer&limit=100"
	all := decoded[page](kim.call(200, route))
	r.Apply(rig.Event("deleted", "loadbal-599", ""))
	for all.Next != "" {
		next := decoded[page](kim.call(200, route+"&after="+all.Next))
		all = page{append(all.Data, next.Data...), next.Next}
	}
	if rig.Must(t, rig.Compare(want[:599], all.Data)); lookups.Load() != 1 || !slices.IsSorted(all.Data) {
		t.Errorf("%d lookups gave %v", lookups.Load(), all.Data)
	}

	proxy, reads := countCalls(r, "ReadRelationships")
	r.Apply(rig.Event("updated", "tnntten-25", `"parent_id":"tnntten-elsewhere"`))
	want = slices.DeleteFunc(want, func(id string) bool { n, _ := strconv.Atoi(id[8:]); return n%30 >= 25 })
	rig.Must(t, rig.Compare(want, r.Run(0, append(proxy.Flags, "what-can", "idntusr-kim", "loadbalancer_get", "--type", "loadbalancer", "--under", "tnntten-x")...).Lines()))
	if reads.Load() > 12 {
		t.Errorf("%d reads for 26 tenants", reads.Load())
	}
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
