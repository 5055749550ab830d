package e2e

import (
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/relsync/relsync/test/rig"
)

func creating(from, to int) (events, tuples []string) {
	for i := from; i < to; i++ {
		events, tuples = append(events, owned("created", fmt.Sprint(i), "x")), append(tuples, owner(fmt.Sprint(i), "x"))
	}
	return events, tuples
}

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

func TestAHigherUpdateLimitIsUsed(t *testing.T) {
	r := start(t, rig.Options{SpiceDBFlags: []string{"--write-relationships-max-updates-per-call", "3000"}})
	events, want := creating(0, 5000)
	for i := 400; i < len(events); i += 500 {
		events[i], want[i] = owned("updated", fmt.Sprint(i-1), "y"), owner(fmt.Sprint(i-1), "y")
		want[i-1] = want[i]
	}
	r.Publish(events...)
	var largest atomic.Int64
	proxy := r.NewProxy()
	proxy.OnCall(func(call *rig.Call) error {
		largest.Store(max(largest.Load(), int64(strings.Count(string(call.Request), "loadbal-"))))
		return call.Forward()
	})
	r.Worker(proxy.Flags...)
	r.Settle()
	if r.Expect(slices.Compact(want)...); largest.Load() <= 1000 {
		t.Errorf("the largest write had %d updates", largest.Load())
	}
}
