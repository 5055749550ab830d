//go:build faults

package faults

import (
	"errors"
	"flag"
	"maps"
	"regexp"
	"slices"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/relsync/relsync/test/rig"
)

var (
	faultCount = flag.Int("faults", 0, "how many faults to inject in each of the two worlds; 0 is one of each kind")
	only       = flag.String("only", "", "inject only the faults whose names match")
	quick      = flag.Bool("quick", false, "leave out the race detector, for long runs")
	seed       = flag.Uint64("seed", 1, "the seed of the workload and of the order of faults")
)

const (
	journal    = "relsync.RELSYNC.journal."
	record     = "$KV.RELSYNC_LEDGER.r."
	checkpoint = "$KV.RELSYNC_LEDGER.checkpoint"
	deadLetter = "$KV.RELSYNC_DEADLETTERS."
	tuples     = "tenant"
	piece      = "/pieces/"
	// The cursor announces an import, which starts with its gate; the write after it deletes that.
	announcement, gate = "/importing/", "=gate"
)

var errGone = errors.New("the worker is gone")

func allFaults() map[string]func(*world) {
	faults := map[string]func(*world){
		"freeze before the write":      freezeAt(point{write: tuples}),
		"freeze before a piece":        freezeAt(point{write: piece}),
		"freeze before the ledger":     freezeAt(point{subject: record}),
		"freeze before a dead letter":  freezeAt(point{subject: deadLetter}),
		"freeze before the checkpoint": freezeAt(point{subject: checkpoint}),
		"freeze before an import":      freezeAt(point{write: gate, method: "Import"}),
		"freeze after an import":       freezeAt(point{write: gate, method: "Import", after: true}),
		"lost answer to an import":     failAt(point{write: gate, method: "Import", after: true}, codes.DeadlineExceeded),
		"failed import":                failAt(point{write: gate, method: "Import"}, codes.Unavailable),
		"lost answer":                  failAt(point{write: tuples, after: true}, codes.Unavailable),
		"lost answer to a piece":       failAt(point{write: piece, after: true}, codes.DeadlineExceeded),
		"aborted transaction":          failAt(point{write: tuples}, codes.Aborted),
		"wrong key":                    wrongKey,
		"SpiceDB outage":               spiceDBOutage,
		"SpiceDB read-only":            spiceDBReadOnly,
		"NATS restart":                 natsRestart,
		"full dead-letter store":       fullDeadLetterStore,
		"two leaders":                  (*world).expireLease,
		"ledger deleted":               deleteLedger,
		"restart with another policy":  restartWithAnotherPolicy,
		"replay":                       func(w *world) { runUnderLoad(w, "replay", "--yes") },
		"policy applied":               func(w *world) { w.changePolicy(false) },
		"policy apply killed":          func(w *world) { w.changePolicy(true) },
		"retries":                      (*world).retryLetters,
		"snapshot":                     func(w *world) { runUnderLoad(w, "snapshot") },
		"snapshot killed":              func(w *world) { w.killAtAStep(3, "snapshot") },
		"compaction":                   func(w *world) { w.settle(); runUnderLoad(w, "compact", "--keep", "1s", "--yes") },
		"compaction killed":            func(w *world) { w.settle(); w.killAtAStep(6, "compact", "--keep", "0s", "--yes") },
		"verify":                       func(w *world) { w.Settle(); runUnderLoad(w, "verify") },
		"freeze in a rebuild":          freezeInARebuild,
		"replay killed":                killReplay,
	}
	for name, p := range map[string]point{
		"the journal": {subject: journal}, "the write": {write: tuples}, "a piece": {write: piece},
		"a ledger record": {subject: record}, "a dead letter": {subject: deadLetter}, "the checkpoint": {subject: checkpoint},
		"an announcement": {write: announcement, method: "Write"}, "an import": {write: gate, method: "Import"},
	} {
		faults["kill before "+name] = killAt(p)
		p.after = true
		faults["kill after "+name] = killAt(p)
	}
	return faults
}

func TestRandomFaults(t *testing.T) {
	postgres := rig.StartPostgres(t)
	for _, name := range []string{"convention", "mappings"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			inject(t, newWorld(t, postgres, *seed, name == "mappings"))
		})
	}
}

func inject(t *testing.T, w *world) {
	t.Helper()
	faults := allFaults()
	names := slices.DeleteFunc(slices.Sorted(maps.Keys(faults)), func(name string) bool { return !regexp.MustCompile(*only).MatchString(name) })
	total, started := *faultCount, time.Now()
	if total == 0 {
		total = len(names)
	}
	for i := range total {
		if i%len(names) == 0 {
			w.random.Shuffle(len(names), func(a, b int) { names[a], names[b] = names[b], names[a] })
		}
		name := names[i%len(names)]
		t.Logf("fault %d, at %s: %s", i+1, time.Since(started).Round(time.Second/10), name)
		w.load()
		faults[name](w)
		w.resetProxies()
		rig.Must(t, w.audit.Err())
	}
	w.audit.Finish(w.Rig)
	t.Logf("survived %d faults of %d kinds, with seed %d", total, len(names), *seed)
}

// reach gives the workers what they need to get to a point, and returns the one that its trap catches.
func (w *world) reach(p point, t *trap) *worker {
	if p.write == piece {
		w.awaitSettled(t.sprung) // a rebuild would take the event in, and write no piece
		w.workload.large()
	}
	if p.method != "" {
		w.provokeImport(t)
	}
	w.loadUntil("a worker to reach the fault", t.sprung)
	return t.caught()
}

// provokeImport holds the workers up, so that they find many events waiting.
func (w *world) provokeImport(t *trap) {
	for tries := 1; !t.sprung(); tries++ {
		if tries > 100 {
			w.T.Fatal("no worker makes an import")
		}
		w.awaitSettled(t.sprung)
		// A worker whose import has failed makes none for a while, unless it restarts.
		if tries%4 == 0 {
			t.whileDisarmed(func() {
				for _, worker := range w.workers {
					worker.process.Load().Stop()
					w.restart(worker).AwaitReady()
				}
			})
		}
		t.whileHeld(func() {
			w.signal(syscall.SIGSTOP)
			w.workload.creates(8)
			w.signal(syscall.SIGCONT)
		})
		w.awaitSettled(t.sprung)
	}
}

func killAt(p point) func(*world) {
	return func(w *world) {
		victim := w.reach(p, w.at(p, func(process *rig.Process, _ func() error) error {
			process.Kill()
			return errGone
		}))
		victim.process.Load().Wait()
		w.expireLease()
		w.restart(victim)
	}
}

// freezeAt holds a step back until a successor has revoked everything, and then lets it through.
func freezeAt(p point) func(*world) {
	return func(w *world) {
		frozen, thaw, done := make(chan struct{}), make(chan struct{}), make(chan struct{})
		victim := w.reach(p, w.at(p, func(process *rig.Process, step func() error) error {
			defer close(done)
			process.Signal(syscall.SIGSTOP)
			close(frozen)
			<-thaw
			return step()
		}))
		// Until it is frozen, the victim could take the lease again.
		<-frozen
		w.expireLease()
		w.workload.revocations()
		w.load()
		w.settle()
		close(thaw)
		<-done
		victim.process.Load().Signal(syscall.SIGCONT)
	}
}

func deleteLedger(w *world) {
	w.settle()
	rig.Must(w.T, w.JS.DeleteStream(w.T.Context(), "KV_RELSYNC_LEDGER"))
}

// freezeInARebuild gives the successor of a worker that died with its ledger a backlog to import.
func freezeInARebuild(w *world) {
	deleteLedger(w)
	w.load()
	killAt(point{subject: record, after: w.random.IntN(2) == 0})(w)
	w.resetProxies()
	w.workload.creates(8)
	w.load()
	freezeAt(point{write: gate, method: "Import", after: true})(w)
}

func failAt(p point, code codes.Code) func(*world) {
	return func(w *world) {
		w.reach(p, w.at(p, func(*rig.Process, func() error) error { return status.Error(code, "injected") }))
	}
}

func wrongKey(w *world) {
	for _, worker := range w.workers {
		worker.proxy.OnCall(func(call *rig.Call) error {
			call.Metadata.Set("authorization", "Bearer wrong")
			return call.Forward()
		})
	}
	w.loadUntil("a worker to blame the key", w.unready("refused the key"))
}

func spiceDBOutage(w *world) {
	w.SpiceDB.Kill()
	w.loadUntil("a worker to notice the outage", w.unready("SpiceDB is unavailable"))
	w.StartSpiceDB()
}

func spiceDBReadOnly(w *world) {
	w.SpiceDB.Kill()
	w.StartSpiceDB("--datastore-readonly")
	w.loadUntil("a worker to notice", w.unready("read-only"))
	w.SpiceDB.Kill()
	w.StartSpiceDB()
}

func natsRestart(w *world) {
	w.NATS.Kill()
	w.StartNATS()
}

func fullDeadLetterStore(w *world) {
	w.workload.bad()
	w.settle()
	info := w.Stream("KV_RELSYNC_DEADLETTERS").CachedInfo()
	limit := func(messages int64) {
		info.Config.MaxMsgs = messages
		_, err := w.JS.UpdateStream(w.T.Context(), info.Config)
		rig.Must(w.T, err)
	}
	limit(int64(info.State.Msgs))
	w.loadUntil("a worker to report the full store", w.unready("storing dead letters"))
	limit(-1)
}

// restartWithAnotherPolicy changes the policy in a way that the workload does not feel, so that the model still holds.
func restartWithAnotherPolicy(w *world) {
	w.SetPolicy(w.workload.policy(w.wide) + []string{"", "\n# changed\n"}[w.random.IntN(2)])
	for _, worker := range w.workers {
		if process := worker.process.Load().AwaitReady(); process.Stop() != 0 {
			w.T.Fatalf("SIGTERM gave a failure: %s", process.Stderr.String())
		}
		w.load()
		w.restart(worker)
	}
}

func runUnderLoad(w *world, args ...string) {
	process := rig.Start(w.T, w.Command(args...))
	if w.loadUntil(args[0]+" to end", process.Exited); process.Wait() != 0 {
		w.T.Fatalf("%v failed:\n%s%s", args, process.Stdout.String(), process.Stderr.String())
	}
}

// killReplay gives a replay a backlog to write, and kills it at one of its writes.
func killReplay(w *world) {
	for _, worker := range w.workers {
		worker.process.Load().Kill()
	}
	w.workload.large()
	w.workload.large()
	var writesLeft atomic.Int64
	writesLeft.Store(int64(1 + w.random.IntN(4)))
	proxy, started := w.NewProxy(), make(chan struct{})
	var process *rig.Process
	proxy.OnCall(func(call *rig.Call) error {
		err := call.Forward()
		if <-started; call.IsWrite() && writesLeft.Add(-1) == 0 {
			process.Kill()
		}
		return err
	})
	process = rig.Start(w.T, w.Command(append(proxy.Flags, "replay", "--yes")...))
	close(started)
	if process.Wait() != -1 {
		w.T.Fatalf("the replay was not killed:\n%s", process.Stderr.String())
	}
	w.expireLease()
	for _, worker := range w.workers {
		w.restart(worker)
	}
}
