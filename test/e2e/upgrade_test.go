//go:build upgrade

package e2e

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/relsync/relsync/test/model"
	"github.com/relsync/relsync/test/rig"
)

func TestUpgradeBesideOldWorkers(t *testing.T) {
	r := startReleased(t)
	foreign := member("large", "theirs")
	r.Touch(foreign)
	standby, worker := r.old.Worker(), r.Worker()
	r.old.Apply(owned("created", "during", "x"))
	r.Run(0, "verify").Has("1 foreign")
	r.Run(0, "history", "idntgrp-dup").Has("- infratographer/group:idntgrp-dup")
	standby.Stop()
	r.worker.Stop()
	worker.AwaitHTTP("/metrics", http.StatusOK, "relsync_rebuilds_total 1")
	r.expectUnchanged(owner("during", "x"), foreign)
	r.old.Run(1, "worker", "--listen", rig.FreeAddress(t)).Has("upgrade this one")
	r.Delete(foreign)
	worker = rebuilds(r.Rig, worker)

	// What the old release never remembered is known from its log.
	r.Apply(r.firstAdd, rig.Event("created", "permrv2-x", ""), rig.Event("deleted", "idntusr-l9", ""))
	apply(r.Rig, wide+volumes, "--retry")
	r.Apply(rig.Event("updated", "permrv2-r", `"owner_id":"tnntten-x"`))
	rebuilds(r.Rig, worker)
	expectActions(r.Rig, "get")
	got := strings.Join(r.Tuples(), " ") + " "
	for tuple, want := range map[string]bool{
		member("dup", "kim"): false, member("dup", "lou"): true, member("ghost", "gone"): true, member("large", "l9"): false,
		"rolebinding:permrbn-x#role@rolev2:permrv2-x": false, volumeOwner("a", "x"): true, volumeOwner("dropped", "x"): false,
	} {
		if strings.Contains(got, tuple+" ") != want {
			t.Errorf("%s: want %v", tuple, want)
		}
	}
}

func TestUpgradeAfterOtherTrouble(t *testing.T) {
	for name, trouble := range map[string]func(*released){
		"a trimmed log": func(r *released) {
			r.worker.Stop()
			rig.Must(t, r.Stream("RELSYNC").Purge(t.Context(), jetstream.WithPurgeSequence(326)))
		},
		"an unsettled batch": func(r *released) {
			r.worker.Stop()
			r.Publish(owned("created", "late", "x"))
			r.tuples = append(r.tuples, owner("late", "x"))
			process, _ := r.old.KillAt(1, func(what string) bool { return strings.Contains(what, "LEDGER.r.loadbal-late") }, "worker", "--listen", rig.FreeAddress(t))
			process.Wait()
			rig.Must(t, r.Stream("KV_RELSYNC_LEASE").Purge(t.Context()))
		},
		"policy apply first": func(r *released) {
			apply(r.Rig, model.Policy)
			if r.worker.Wait() != 1 {
				t.Error(fmt.Sprint("the old worker went on: ", r.worker.Stderr.String()))
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := startReleased(t)
			trouble(r)
			worker := r.Worker()
			r.expectUnchanged()
			rebuilds(r.Rig, worker)
		})
	}
}

func TestOldMessagesAreNeverJudgedAgainUnasked(t *testing.T) {
	r := startReleased(t)
	r.worker.Stop()
	worker := r.Worker()
	r.Settle()
	worker.Stop()
	r.DeleteStreams("KV_RELSYNC_LEDGER", "OBJ_RELSYNC_SNAPSHOTS")
	worker = r.Service("worker")
	worker.AwaitHTTP("/readyz", http.StatusServiceUnavailable, "relsync replay")
	r.Expect(r.tuples...)
	r.Run(0, "replay", "--yes").Has("- infratographer/group:idntgrp-dup#direct_member@infratographer/user:idntusr-lou")
	worker.AwaitReady()
	expectActions(r.Rig, "get")
}

// format2 is the release that wrote format 2.
const format2 = "c7032c6"

func TestUpgradeFromFormat2(t *testing.T) {
	r := start(t, rig.Options{})
	old := *r
	old.Binary = rig.Release(t, format2)
	apply(&old, model.Policy)
	oldWorker := old.Worker()
	w, m := model.NewWorkload(6), model.New()
	w.LargeGroup = 140
	old.Apply(append(history(w, m, 200), volume("created", "a", "x"))...)
	old.Run(0, "compact", "--keep", "1ms", "--yes")
	old.Apply(history(w, m, 100)...)
	old.Run(0, "backup", "backup")
	backedUp := m.Tuples()
	letters := old.Run(0, "dlq", "list", "--json").Stdout

	// A new worker stands by beside the old one, and takes over a batch that was left unsettled.
	worker := r.Worker()
	r.Run(0, "status").Has("none yet")
	worker.Stop()
	oldWorker.Stop()
	r.Publish(owned("created", "late", "x"))
	isLateRecord := func(what string) bool { return strings.Contains(what, "LEDGER.r.loadbal-late") }
	killed, _ := old.KillAt(1, isLateRecord, "worker", "--listen", rig.FreeAddress(t))
	killed.Wait()
	rig.Must(t, r.Stream("KV_RELSYNC_LEASE").Purge(t.Context()))
	worker = r.Worker()
	r.Settle()
	worker.AwaitHTTP("/metrics", http.StatusOK, "relsync_rebuilds_total 0")
	worker.AwaitHTTP("/metrics", http.StatusOK, `relsync_verify_findings{kind="cycle"}`)
	r.Expect(append(m.Tuples(), owner("late", "x"))...)
	if got := r.Run(0, "dlq", "list", "--json").Stdout; got != letters {
		t.Errorf("the dead letters were:\n%s\nand are:\n%s", letters, got)
	}
	old.Run(1, "worker", "--listen", rig.FreeAddress(t)).Has("format 3")

	// The old snapshot and the old backup both still open.
	r.Apply(history(w, m, 50)...)
	rebuilds(r, worker).Stop()
	r.DeleteStreams(r.Streams()...)
	emptySpiceDB(r)
	r.Run(0, "restore", "backup", "--yes")
	r.Expect(backedUp...)
}
