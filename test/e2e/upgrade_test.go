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
