//go:build bench

package bench

import (
	"fmt"
	"strings"

	"github.com/relsync/relsync/test/rig"
)

// largeOperations is an operator's work on a million resources.
func largeOperations(r run) {
	steps := creates(0, 10**size)
	r.publish(steps)
	r.drain("filling", len(steps))
	r.Run(0, "snapshot")
	r.SQL("ANALYZE")
	reconcile(r, steps)
}

// reconcile has an export in which one in a hundred is missing, different or left over.
func reconcile(r run, steps []step) {
	var export strings.Builder
	var want []step
	for i, s := range steps {
		switch i % 300 {
		case 0:
			continue
		case 100:
			s.tenant = (s.tenant + 1) % tenants
		case 200:
			want = append(want, creates(len(steps)+i, 1)...)
		}
		want = append(want, s)
	}
	for _, s := range want {
		export.WriteString(s.event() + "\n")
	}
	path, worker := r.WriteFile("export.jsonl", export.String()), r.Worker()
	asOf := fmt.Sprint(r.Settle().Last)
	seconds, _ := r.timed("verify")
	r.record("verify beside it s", seconds)
	seconds, peak := r.timed("reconcile", path, "--type", "loadbalancer", "--as-of", asOf, "--yes")
	r.record("reconcile s", seconds)
	r.record("reconcile MiB", peak)
	worker.Stop()
	r.check(want)
}

var _ = rig.Key
