//go:build faults

package simulation

import (
	"math/rand/v2"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/relsync/relsync/test/rig"
)

// world is a deployment with two workers, and everyone around it.
type world struct {
	*rig.Rig
	random  *rand.Rand
	workers [2]*worker
	service *service
	channel *channel
	oracle  *oracle
	// foreign has the tuples of another writer.
	foreign []tuple

	// previousPolicy is the one that a roll-back goes to.
	previousPolicy policy
	backups        []backup
	spiceDBBackups []spiceDBBackup
}

type worker struct {
	proxy *rig.Proxy
	// process is also read by the proxy's hooks.
	process atomic.Pointer[rig.Process]
}

func newWorld(t *testing.T) *world {
	t.Helper()
	r := rig.New(t, rig.Options{
		Postgres: rig.StartPostgres(t, "-c", "fsync=off"), Lean: true, Binary: *binary, Zed: firstPolicy.render(schemaTemplate),
		// A cached answer can rest on a tuple that has expired since.
		SpiceDBFlags: []string{"--dispatch-cache-enabled=false", "--dispatch-cluster-cache-enabled=false"},
	})
	// Only policy apply is given files, so everything else follows the log.
	r.Env = slices.DeleteFunc(r.Env, func(entry string) bool { return strings.HasPrefix(entry, "RELSYNC_POLICY=") })

	w := &world{Rig: r, random: rand.New(rand.NewPCG(*seed, 2)), previousPolicy: firstPolicy}
	w.service = newService(w.random)
	w.oracle = newOracle(w.service)
	w.channel = &channel{random: w.random, publish: w.publish}
	w.Run(0, w.applyArguments(firstPolicy, "--yes")...)
	for i := range w.workers {
		w.workers[i] = &worker{proxy: r.NewProxy()}
	}
	w.startWorkers()
	w.otherWriterAdds()
	w.someEvents()
	w.awaitApplied()
	w.backUp()
	w.backUpSpiceDB()
	return w
}

// startWorkers starts those that do not run.
func (w *world) startWorkers() {
	for _, worker := range w.workers {
		if process := worker.process.Load(); process == nil || process.Exited() {
			worker.process.Store(w.Service(append([]string{"worker", "--verify-every", "1s"}, worker.proxy.Flags...)...))
		}
	}
}

func (w *world) killWorkers() {
	for _, worker := range w.workers {
		worker.process.Load().Kill()
	}
	w.expireLease()
}

// expireLease saves waiting for it. Safety must not depend on the lease in any case.
func (w *world) expireLease() { rig.Must(w.T, w.Stream("KV_RELSYNC_LEASE").Purge(w.T.Context())) }

// onCalls decides what happens to the calls that the workers make to SpiceDB.
func (w *world) onCalls(hook func(*rig.Call) error) {
	for _, worker := range w.workers {
		worker.proxy.OnCall(hook)
	}
}

func (w *world) resetProxies() {
	for _, worker := range w.workers {
		worker.proxy.Reset()
	}
}
