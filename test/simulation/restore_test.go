//go:build faults

package simulation

import (
	"os"
	"path/filepath"
	"slices"

	v1 "github.com/authzed/authzed-go/proto/authzed/api/v1"

	"github.com/relsync/relsync/test/rig"
)

// loseNATS stops the workers, and starts NATS again with no data.
func (w *world) loseNATS() {
	w.killWorkers()
	w.NATS.Kill()
	rig.Must(w.T, os.RemoveAll(filepath.Join(w.Dir, "nats")))
	w.StartNATS()
}

// restoreBesideSpiceDB follows the runbook when SpiceDB may have seen more than the backup.
func (w *world) restoreBesideSpiceDB() {
	saved := pick(w.random, w.backups)
	w.T.Logf("  restoring %s, with policy %+v", saved.file, saved.policy)
	w.guarded(func(listed *listing) {
		restored := w.Run(0, "restore", saved.file, "--yes", "--json")
		listed.add(restored)
		w.oracle.log = saved.log.clone()
		if rig.JSON[struct{ Ahead string }](restored).Ahead != "" {
			listed.add(w.Run(0, "replay", "--yes", "--json"))
		}
		w.startWorkers()
		w.awaitAlarmOrSafety()
		w.pruneStrandedViewers(saved.policy)
		listed.add(w.applyAgain(saved))
	})
	if saved.policy.Viewer != w.oracle.policy.Viewer {
		w.writeForeignTuples()
	}
	w.publishAgain(saved)
	w.awaitRecovery()
}

// restoreBoth has nothing left to tell it of a newer policy, so the loss of that is accepted too.
func (w *world) restoreBoth() {
	saved := pick(w.random, w.backups)
	w.T.Logf("  restoring %s, with policy %+v", saved.file, saved.policy)
	w.ReplaceDatabase()
	w.Run(0, "restore", saved.file, "--yes")
	w.oracle.log = saved.log.clone()
	w.noteApplied(saved.policy)
	w.startWorkers()
	w.writeForeignTuples()
	w.publishAgain(saved)
	w.awaitRecovery()
}

// pruneStrandedViewers deletes what a restore across a rename has left under the name that the log's
// policy lacks. Those tuples give nothing, but they would block the next rename.
func (w *world) pruneStrandedViewers(inLog policy) {
	otherName := inLog.flipped(setRenamed).Viewer
	if slices.ContainsFunc(w.export(), func(r *v1.Relationship) bool { return r.GetRelation() == otherName }) {
		w.Run(0, "schema", "--prune", "--yes")
	}
}

// applyAgain applies the newest policy after a restore has brought back the backup's.
func (w *world) applyAgain(saved backup) rig.Output {
	newest := w.oracle.policy.following(saved.policy)
	output := w.Run(0, w.applyArguments(newest, "--yes", "--json")...)
	w.oracle.applied(saved.policy)
	w.oracle.applied(newest)
	return output
}

// publishAgain has the service send what it has changed since a backup. Sometimes it cannot, and the loss stays.
func (w *world) publishAgain(saved backup) {
	if oneIn(w.random, 4) {
		return
	}
	for _, c := range w.service.changes[saved.changes:] {
		if w.oracle.told[c] {
			w.publish(c)
		}
	}
}
