package e2e

import (
	"fmt"
	"path"
	"slices"
	"strconv"
	"sync/atomic"
	"testing"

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
