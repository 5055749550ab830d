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
