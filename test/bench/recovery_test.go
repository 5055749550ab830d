//go:build bench

package bench

import (
	"fmt"
	"net/http"
	"runtime"
	"strings"
	"time"

	"github.com/relsync/relsync/test/model"
	"github.com/relsync/relsync/test/oracle"
	"github.com/relsync/relsync/test/rig"
)

// timed runs a command to its end, and returns its seconds and its peak memory.
func (r run) timed(args ...string) (seconds, peak float64) {
	runtime.GC()
	started, process := time.Now(), rig.Start(r.T, r.Command(args...))
	for ; !process.Exited(); time.Sleep(2 * time.Millisecond) {
		peak = max(peak, process.PeakMemory())
	}
	if seconds = time.Since(started).Seconds(); process.Wait() != 0 {
		r.T.Fatal(args, process.Stdout.String(), process.Stderr.String())
	}
	return seconds, peak
}

func (r run) recordWhole(name string, n int, seconds, peak float64) {
	r.record(name+" /s", float64(n)/seconds)
	r.record(name+" MiB", peak)
}

// wholeState times each command that handles all of n resources.
func wholeState(prefix string, n int) func(run) {
	return func(r run) {
		steps := creates(0, n)
		r.publish(steps)
		command := func(name string, args ...string) {
			seconds, peak := r.timed(args...)
			r.recordWhole(prefix+name, n, seconds, peak)
		}
		command("replay", "replay", "--yes")
		r.SQL("ANALYZE")
		command("verify", "verify")
		command("snapshot", "snapshot")
		r.SetPolicy(oracle.Policy(true))
		r.Run(0, "schema")
		command("remap", "replay", "--yes")

		r.ReplaceDatabase()
		r.Run(0, "schema")
		r.SQL("CHECKPOINT")
		started, worker := time.Now(), r.Service("worker")
		for !strings.Contains(worker.Stderr.String(), "rebuilt from the log") {
			if time.Sleep(5 * time.Millisecond); time.Since(started) > time.Hour {
				r.T.Fatal(worker.Stderr.String())
			}
		}
		r.recordWhole(prefix+"refill", n, time.Since(started).Seconds(), worker.PeakMemory())
		r.check(steps)
	}
}

// longHistory keeps the same resources while the log grows tenfold, by renames and a tenth of moves.
func longHistory(r run) {
	n := *size / 2
	steps := creates(0, n)
	measure := func(name string, news []step) {
		r.publish(news)
		marks, last := r.marks(), r.lastSequence()
		worker := r.Worker()
		r.awaitMark(marks, last)
		worker.Stop()
		r.SQL("ANALYZE")
		for _, args := range [][]string{{"verify"}, {"history", id("loadbal", n/2)}} {
			var times []float64
			for range 5 {
				seconds, _ := r.timed(args...)
				times = append(times, 1000*seconds)
			}
			r.record(args[0]+name+" ms", quantile(times, 0.5))
		}
	}
	measure("", steps)
	for i := range 9 * n {
		next := steps[i]
		if next.kind = "rename"; (i+i/n)%10 == 0 {
			next.kind, next.tenant = "move", (next.tenant+1)%tenants
		}
		steps = append(steps, next)
	}
	measure(" at 10x history", steps[n:])
	r.check(steps)
}

// policyChange times from the start of relsync policy apply until both workers and a server follow it.
func policyChange(r run) {
	server := r.Service("server", "--oidc-issuer", rig.NewIssuer(r.T).URL)
	processes := []*rig.Process{r.Worker(), r.Worker(), server.AwaitReady()}
	var times []float64
	for i := range 10 {
		r.SetPolicy([]string{oracle.Policy(true), model.Policy}[i%2])
		gauge, started := fmt.Sprintf("relsync_policy_sequence %d\n", r.lastSequence()+1), time.Now()
		r.Run(0, "policy", "apply", "--yes")
		for _, process := range processes {
			process.AwaitHTTP("/metrics", http.StatusOK, gauge)
		}
		times = append(times, milliseconds(time.Since(started)))
	}
	r.record("policy in force, slowest ms", quantile(times, 1))
}
