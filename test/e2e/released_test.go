//go:build upgrade || faults

package e2e

import (
	"reflect"
	"strings"
	"testing"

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
