package e2e

import (
	"fmt"
	"net/http"
	"reflect"
	"strings"
	"testing"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/relsync/relsync/test/model"
	"github.com/relsync/relsync/test/rig"
)

// format1 is the release that wrote format 1.
const format1 = "6c04a37"

type storedLetter struct {
	Sequence, Attempts            int
	Reason, Error, Resource, Time string
}

// released is a deployment that the old binary has filled.
type released struct {
	*rig.Rig
	old      *rig.Rig
	worker   *rig.Process
	tuples   []string
	letters  []storedLetter
	firstAdd string
}

func member(group, name string) string {
	return "group:idntgrp-" + group + "#direct_member@user:idntusr-" + name
}

func edit(verb, group string, names ...string) string {
	return rig.Event(verb, "idntgrp-"+group, `"direct_member_ids":["idntusr-`+strings.Join(names, `","idntusr-`)+`"]`)
}

// startReleased has the old worker decide, among much else, each case whose rule has since been corrected.
func startReleased(t *testing.T) *released {
	t.Helper()
	r := &released{Rig: start(t, rig.Options{Policy: wide}), firstAdd: edit("added", "dup", "kim")}
	old := *r.Rig
	old.Binary = rig.Release(t, format1)
	r.old, r.worker = &old, old.Worker()
	w := model.NewWorkload(5)
	w.LargeGroup = 140
	old.Publish(history(w, model.New(), 300)...)
	repeated := edit("added", "dup", "lou")
	old.Publish(r.firstAdd, repeated, edit("removed", "dup", "kim", "lou"))
	for range 17 {
		old.Publish(rig.Event("updated", "idntgrp-dup", ""))
	}
	old.Apply(repeated, rig.Event("deleted", "idntusr-gone", ""), edit("updated", "ghost", "gone", "kim"), rig.Event("removed", "idntgrp-ghost", ""),
		rig.Event("removed", "idntgrp-ghost", `"direct_member_ids":["idntusr-kim","unknown-x"]`), rig.Event("updated", "idntgrp-ghost", `"direct_member_ids":["storvol-a"]`),
		rig.Event("added", "idntgrp-large", `"direct_member_ids":`+rig.IDs("idntusr-l", 200)), edit("added", "large", "gone"), edit("removed", "large", "l7"),
		roleEvent("created", "get", "update"), bind("created", ""), roleEvent("updated", "get", "delete"),
		rig.Event("created", "permrv2-x", ""), rig.Event("created", "permrbn-x", `"resource_id":"tnntten-x","role_id":"permrv2-x"`), rig.Event("deleted", "permrv2-x", ""),
		strings.Replace(owned("created", "v2", "x"), "created", "created.v2", 1), volume("created", "a", "x"), volume("created", "dropped", "x"))
	old.Run(0, "dlq", "drop", "--resource", "storvol-dropped", "--yes")
	old.Run(3, "dlq", "retry", "--resource", "storvol-a")
	// The old way to retire an action leaves it in the old ledger.
	r.worker.Stop()
	r.SetPolicy(model.Policy)
	old.Run(0, "schema", "--prune", "--yes")
	r.worker = old.Worker()
	r.tuples, r.letters = r.Tuples(), rig.JSON[[]storedLetter](old.Run(0, "dlq", "list", "--json"))
	return r
}

func (r *released) expectUnchanged(more ...string) {
	r.T.Helper()
	status := r.Settle()
	r.Expect(append(more, r.tuples...)...)
	if got := rig.JSON[[]storedLetter](r.Run(0, "dlq", "list", "--json")); !reflect.DeepEqual(got, r.letters) || status.DeadLetters != len(got) {
		r.T.Errorf("%+v; the dead letters were %+v\nand are %+v", status, r.letters, got)
	}
	r.Run(0, "verify")
}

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
