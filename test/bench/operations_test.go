//go:build bench

package bench

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"

	"github.com/relsync/relsync/test/rig"
)

// largeOperations is an operator's work on a million resources.
func largeOperations(r run) {
	steps := creates(0, 10**size)
	r.Run(0, "policy", "apply", "--yes")
	r.publish(steps)
	r.drain("filling", len(steps))
	r.Run(0, "snapshot")
	r.SQL("ANALYZE")
	reconcile(r, steps)
	console(r)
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
	// The first may find the caches cold, which the reconcile will not.
	first, _ := r.timed("verify")
	second, _ := r.timed("verify")
	r.record("verify beside it s", min(first, second))
	seconds, peak := r.timed("reconcile", path, "--type", "loadbalancer", "--as-of", asOf, "--yes")
	r.record("reconcile s", seconds)
	r.record("reconcile MiB", peak)
	worker.Stop()
	r.check(want)
}

// console loads each page three times beside 100,000 dead letters, and takes the slowest.
func console(r run) {
	bad := make([]string, *size)
	for i := range bad {
		bad[i] = rig.Event([]string{"created", "viewed", "shared"}[i%3], id([]string{"unknown", "loadbal"}[i%2], i), `"owner_id":"idntusr-a"`)
	}
	r.Publish(bad...)
	r.Worker()
	last := r.Settle().Last
	started := time.Now()
	cause := rig.JSON[[]struct{ Cause string }](r.Run(0, "dlq", "causes", "--json"))[0].Cause
	r.record("dlq causes s", time.Since(started).Seconds())
	process, address := r.Console()
	visitor := r.Visitor(address)
	for _, path := range []string{
		"/", "/letters", "/letters?event_type=*.viewed", "/letters/list?cause=" + cause, fmt.Sprint("/letters/", last), "/retry?cause=" + cause, "/drop?cause=" + cause,
		"/resource?id=" + id("loadbal", 1), "/resource?id=" + id("tnntten", 1), "/check?subject=idntusr-a&action=loadbalancer_get&resource=" + id("loadbal", 1), "/policy", "/policy/1",
	} {
		slowest := 0.0
		for range 3 {
			started := time.Now()
			response, err := visitor.Get("http://" + process.Address + path)
			rig.Must(r.T, err)
			page, err := io.ReadAll(response.Body)
			if slowest = max(slowest, milliseconds(time.Since(started))); errors.Join(err, response.Body.Close()) != nil || response.StatusCode != http.StatusOK {
				r.T.Errorf("%s: %d %s", path, response.StatusCode, page[max(0, len(page)-600):])
			}
		}
		r.T.Logf("%s: %.0f ms", path, slowest)
		r.record("slowest page ms", slowest)
	}
	r.record("console MiB", process.PeakMemory())
}
