//go:build faults

package simulation

import (
	"errors"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"

	v1 "github.com/authzed/authzed-go/proto/authzed/api/v1"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/relsync/relsync/test/rig"
)

// mishaps are the faults and accidents. One that the runbook has a cure for calls awaitAlarmOrSafety,
// and then cures it. Each ends with awaitRecovery.
var mishaps = map[string]action{
	"spicedb-emptied":   (*world).emptySpiceDB,
	"spicedb-restored":  (*world).restoreSpiceDB,
	"spicedb-loaded":    (*world).loadSpiceDBInBatches,
	"spicedb-outage":    (*world).spiceDBOutage,
	"older-schema":      (*world).writeOlderSchema,
	"tuples-edited":     (*world).editTuples,
	"ban-refused":       (*world).refuseBansInARebuild,
	"nats-lost":         func(w *world) { w.loseNATS(); w.restoreBesideSpiceDB() },
	"both-lost":         func(w *world) { w.loseNATS(); w.restoreBoth() },
	"nats-restarted":    (*world).restartNATS,
	"ledger-deleted":    func(w *world) { w.DeleteStreams(ledger); w.someEvents(); w.awaitRecovery() },
	"letters-purged":    (*world).purgeLetters,
	"workers-killed":    (*world).killWorkersUnderLoad,
	"command-killed":    (*world).killCommand,
	"policy-killed":     (*world).killApply,
	"frozen-in-rebuild": (*world).freezeInARebuild,
}

const ledger = "KV_RELSYNC_LEDGER"

func (w *world) cutOffSpiceDB() {
	w.onCalls(func(*rig.Call) error { return status.Error(codes.Unavailable, "injected") })
}

func (w *world) spiceDBOutage() {
	w.cutOffSpiceDB()
	w.someEvents()
	w.publish(w.service.revoke())
	w.await("an alarm", func() bool {
		r, err := w.status()
		return err == nil && len(r.Alarms) > 0
	})
	w.resetProxies()
	w.awaitRecovery()
}

func (w *world) emptySpiceDB() {
	w.ReplaceDatabase()
	w.someEvents()
	w.awaitRecovery()
	w.writeForeignTuples()
}

// restoreSpiceDB puts back a backup of SpiceDB's database. The operator may get to it before a worker does.
func (w *world) restoreSpiceDB() {
	saved := pick(w.random, w.spiceDBBackups)
	w.cutOffSpiceDB()
	w.ReplaceDatabase()
	w.WriteSchema(saved.schema)
	rig.Must(w.T, w.writeRelationships(v1.RelationshipUpdate_OPERATION_TOUCH, saved.relationships))
	if oneIn(w.random, 2) {
		w.killWorkers()
		w.repair()
	}
	w.resetProxies()
	w.startWorkers()
	w.awaitRecovery()
	w.pruneStrandedViewers(w.oracle.policy)
	w.writeForeignTuples()
}

// repair is the cure for drift. It is not guarded, because a worker may be rebuilding beside it.
func (w *world) repair() { w.Run(0, "verify", "--repair") }

// loadSpiceDBInBatches loads a backup, with its cursor, over what the running workers have written.
func (w *world) loadSpiceDBInBatches() {
	const batches = 4
	saved := pick(w.random, w.spiceDBBackups)
	w.tryToWriteSchema(saved.schema)
	for batch := range slices.Chunk(shuffled(w.random, saved.relationships), len(saved.relationships)/batches+1) {
		w.ignoreRefusal(w.writeRelationships(v1.RelationshipUpdate_OPERATION_TOUCH, batch))
		w.publish(w.service.revoke())
	}
	w.awaitAlarmOrSafety()
	w.repair()
	w.awaitRecovery()
}

func (w *world) tryToWriteSchema(schema string) {
	_, err := w.Client.WriteSchema(w.T.Context(), &v1.WriteSchemaRequest{Schema: schema})
	w.ignoreRefusal(err)
}

// ignoreRefusal is for a direct write, which SpiceDB refuses if the schema and the tuples would not fit.
func (w *world) ignoreRefusal(err error) {
	if code := status.Code(err); code != codes.InvalidArgument && code != codes.FailedPrecondition {
		rig.Must(w.T, err)
	}
}

// writeOlderSchema is a stale deploy job, which writes the schema of the policy before this one.
func (w *world) writeOlderSchema() {
	own := w.Run(0, "schema", "--definitions").Stdout
	w.tryToWriteSchema(w.previousPolicy.render(schemaTemplate) + own)
	w.awaitAlarmOrSafety()
	w.repair()
	w.awaitRecovery()
}

// editTuples deletes a grant and a ban by hand.
func (w *world) editTuples() {
	stored := shuffled(w.random, w.observe().tuples.sorted())
	for _, relation := range []string{viewer, banned} {
		i := slices.IndexFunc(stored, func(t tuple) bool {
			history := w.oracle.history(t)
			// What a lost event left behind is a foreign tuple now, and no repair brings it back.
			return t.relation == relation && len(history) > 0 && !w.oracle.isLost(history[0])
		})
		if i >= 0 {
			w.Delete(w.stored(stored[i]))
		}
	}
	w.awaitAlarmOrSafety()
	w.operate("verify", "--repair")
	w.awaitRecovery()
}

// refuseBansInARebuild has the workers refill a SpiceDB that takes every tuple but a ban.
func (w *world) refuseBansInARebuild() {
	w.publish(w.service.save(pick(w.random, documents), users, users[:1]))
	w.awaitApplied()
	var refused atomic.Bool
	w.onCalls(func(call *rig.Call) error {
		if call.IsWrite() && strings.Contains(string(call.Request), banned) {
			refused.Store(true)
			return status.Error(codes.InvalidArgument, "injected")
		}
		return call.Forward()
	})
	w.ReplaceDatabase()
	w.await("a worker to write a ban", refused.Load)
	// The worker knows that the ban is missing, so no alarm excuses the grant beside it.
	rig.Must(w.T, w.oracle.checkRevoked(w.observeWithLetters(w.awaitApplied())))
	w.awaitAlarmOrSafety()
	w.resetProxies()
	w.repair()
	w.awaitRecovery()
	w.writeForeignTuples()
}

func (w *world) await(what string, happened func() bool) {
	rig.Eventually(w.T, what, func() error {
		if happened() {
			return nil
		}
		return errors.New("it has not happened")
	})
}

func (w *world) restartNATS() {
	w.someEvents()
	w.NATS.Kill()
	w.StartNATS()
	w.someEvents()
	w.awaitRecovery()
}

func (w *world) purgeLetters() {
	damaged := w.service.revoke()
	damaged.damaged = true
	w.publish(damaged)
	count := w.awaitApplied().DeadLetters
	rig.Must(w.T, w.Stream("KV_RELSYNC_DEADLETTERS").Purge(w.T.Context()))
	w.awaitRecovery()
	w.await("the dead letters to be back", func() bool { return len(w.letters()) == count })
}

func (w *world) killWorkersUnderLoad() {
	w.someEvents()
	w.killWorkers()
	w.someEvents()
	w.startWorkers()
	w.awaitRecovery()
}

// runAndKill kills a command just after one of its first writes.
func (w *world) runAndKill(args ...string) {
	process, _ := w.KillAt(1+w.random.IntN(4), rig.Writes, args...)
	process.Wait()
	w.expireLease()
}

// killCommand leaves it to the workers to finish what a command began.
func (w *world) killCommand() {
	w.runAndKill(pick(w.random, [][]string{{"replay", "--yes"}, {"snapshot"}, {"compact", "--keep", "0s", "--yes"}})...)
	w.awaitRecovery()
}

// killApply kills a policy apply, and runs it again.
func (w *world) killApply() {
	next := w.oracle.policy.flipped(pick(w.random, settings)).following(w.oracle.policy)
	w.guarded(func(listed *listing) {
		listed.add(w.Run(0, w.applyArguments(next, "--dry-run", "--json")...))
		w.runAndKill(w.applyArguments(next, "--yes")...)
		listed.add(w.runAmongEvents([]int{0}, w.applyArguments(next, "--yes")...))
		w.noteApplied(next)
	})
	w.awaitRecovery()
}

// freezeInARebuild holds back a worker's writes to the ledger until its successor has deleted the
// document that they are about.
func (w *world) freezeInARebuild() {
	document := pick(w.random, documents)
	w.publish(w.service.saveWithCrowd(document))
	w.awaitApplied()

	var frozen atomic.Pointer[rig.Process]
	thaw := make(chan struct{})
	for _, worker := range w.workers {
		worker.proxy.OnPublish(func(message rig.Publication) {
			isAboutDocument := strings.HasPrefix(message.Subject, "$KV.RELSYNC_LEDGER.") && strings.Contains(message.Subject, idOf(document))
			if process := worker.process.Load(); isAboutDocument && frozen.CompareAndSwap(nil, process) {
				process.Signal(syscall.SIGSTOP)
				<-thaw
				process.Signal(syscall.SIGCONT)
			}
			message.Forward()
		})
	}
	w.DeleteStreams(ledger)
	w.await("a worker to write the ledger", func() bool { return frozen.Load() != nil })
	w.publish(w.service.revoke())
	w.publish(w.service.delete(document))
	w.expireLease()
	w.awaitApplied()
	close(thaw)
	w.resetProxies()
	w.awaitRecovery()
}
