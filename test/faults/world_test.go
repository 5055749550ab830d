//go:build faults

// Package faults runs the built binary, with the race detector, against
// nats-server and SpiceDB on Postgres, and breaks things under a random workload.
package faults

import (
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/relsync/relsync/test/oracle"
	"github.com/relsync/relsync/test/rig"
)

// world is two workers, each behind its own proxy, under a workload that is being audited.
type world struct {
	*rig.Rig
	audit    *rig.Audit
	workload workload
	random   *rand.Rand
	workers  [2]*worker
	// wide says which of the workload's two policies is in force.
	wide bool
}

type worker struct {
	proxy   *rig.Proxy
	process atomic.Pointer[rig.Process]
}

// newWorld lowers SpiceDB's update limit, so that a modest event needs several writes.
// A mapped world has a schema of its own, with an exclusion.
func newWorld(t *testing.T, postgres *rig.Postgres, seed uint64, mapped bool) *world {
	t.Helper()
	options := rig.Options{Postgres: postgres, Race: !*quick, SpiceDBFlags: []string{"--write-relationships-max-updates-per-call", "100"}}
	if mapped {
		options.Policy, options.Zed = oracle.SharingPolicy, oracle.SharingSchema
	}
	r := rig.New(t, options)
	r.Run(0, "schema")
	r.CreateLog()
	w := &world{Rig: r, audit: r.StartAudit(), random: rand.New(rand.NewPCG(seed, 9))}
	w.workload = newConventional(w, seed)
	if mapped {
		w.workload = newMapped(w, seed)
	}
	for i := range w.workers {
		w.workers[i] = &worker{proxy: r.NewProxy()}
		w.restart(w.workers[i]).AwaitReady()
	}
	return w
}

func (w *world) restart(worker *worker) *rig.Process {
	process := w.Service(append([]string{"worker"}, worker.proxy.Flags...)...)
	worker.process.Store(process)
	return process
}

// load publishes a few random events.
func (w *world) load() {
	w.T.Helper()
	w.workload.some(1 + w.random.IntN(12))
}

// loadUntil keeps events coming until something has happened.
func (w *world) loadUntil(what string, happened func() bool) {
	w.T.Helper()
	rig.Eventually(w.T, what, func() error {
		if rig.Must(w.T, w.audit.Err()); happened() {
			return nil
		}
		w.load()
		time.Sleep(40 * time.Millisecond) // paces the load
		return errors.New("it has not happened")
	})
}

func (w *world) signal(signal syscall.Signal) {
	for _, worker := range w.workers {
		worker.process.Load().Signal(signal)
	}
}

// awaitSettled waits until the log is applied, or something else has happened. It starts no process, so it is quick.
func (w *world) awaitSettled(happened func() bool) {
	w.T.Helper()
	last := w.Stream("RELSYNC").CachedInfo().State.LastSeq
	rig.Eventually(w.T, "the log to be applied", func() error {
		var at struct {
			Sequence   uint64
			Rebuilding bool
		}
		if ledger, err := w.JS.Stream(w.T.Context(), "KV_RELSYNC_LEDGER"); err == nil {
			if message, err := ledger.GetLastMsgForSubject(w.T.Context(), checkpoint); err == nil {
				_ = json.Unmarshal(message.Data, &at)
			}
		}
		return map[bool]error{false: fmt.Errorf("the ledger is at %+v", at)}[at.Sequence >= last && !at.Rebuilding || happened()]
	})
}

func (w *world) settle() { w.awaitSettled(func() bool { return false }) }

// expireLease saves waiting for it. Safety must not depend on the lease in any case.
func (w *world) expireLease() {
	w.T.Helper()
	rig.Must(w.T, w.Stream("KV_RELSYNC_LEASE").Purge(w.T.Context()))
}

// resetProxies ends a fault, which no worker may have died of.
func (w *world) resetProxies() {
	for _, worker := range w.workers {
		if process := worker.process.Load(); process.Exited() {
			output := process.Stderr.String()
			w.T.Fatalf("a worker has exited:\n%s", output[max(0, len(output)-2000):])
		}
		worker.proxy.Reset()
	}
}

func (w *world) unready(why string) func() bool {
	return func() bool {
		for _, worker := range w.workers {
			if status, body := worker.process.Load().Get("/readyz"); status == http.StatusServiceUnavailable && strings.Contains(body, why) {
				return true
			}
		}
		return false
	}
}

// point is a step of a batch: a write to SpiceDB, or a message to NATS, that holds some text.
type point struct {
	write, subject string
	// method, if set, is part of the name of the write's call.
	method string
	after  bool
}

// trap springs once, for whichever worker first reaches a point. From then on that worker may be
// frozen or dead, so only the fault that set the trap may stop, thaw or wait for it.
type trap struct {
	mu       sync.Mutex
	victim   *worker
	disarmed bool
}

func (t *trap) sprung() bool { return t.caught() != nil }

func (t *trap) caught() *worker {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.victim
}

// spring reports whether this worker is the one that is caught.
func (t *trap) spring(worker *worker) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.victim != nil || t.disarmed {
		return false
	}
	t.victim = worker
	return true
}

// whileHeld calls f unless the trap has sprung. A worker that reaches the point meanwhile is caught afterwards.
func (t *trap) whileHeld(f func()) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.victim == nil {
		f()
	}
}

// whileDisarmed calls f unless the trap has sprung. A worker that reaches the point meanwhile passes.
func (t *trap) whileDisarmed(f func()) {
	t.whileHeld(func() { t.disarmed = true })
	if !t.sprung() {
		f()
		t.whileHeld(func() { t.disarmed = false })
	}
}

// at sets a trap that calls act. The step itself has happened if the point is after it, and otherwise
// only when act calls it.
func (w *world) at(p point, act func(process *rig.Process, step func() error) error) *trap {
	t := &trap{}
	for _, worker := range w.workers {
		intercept := func(matches bool, step func() error) error {
			if !matches || !t.spring(worker) {
				return step()
			}
			if p.after {
				_ = step()
				step = func() error { return nil }
			}
			return act(worker.process.Load(), step)
		}
		worker.proxy.OnCall(func(call *rig.Call) error {
			return intercept(p.write != "" && call.IsWrite() && strings.Contains(call.Method, p.method) && strings.Contains(string(call.Request), p.write), call.Forward)
		})
		worker.proxy.OnPublish(func(message rig.Publication) {
			_ = intercept(p.subject != "" && strings.HasPrefix(message.Subject, p.subject), func() error {
				message.Forward()
				return nil
			})
		})
	}
	return t
}
