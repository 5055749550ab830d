//go:build faults

package e2e

import (
	"fmt"
	"strings"
	"testing"

	"github.com/relsync/relsync/test/model"
	"github.com/relsync/relsync/test/rig"
)

func TestPolicyApplyKilledAtAnyPoint(t *testing.T) {
	for _, withWorker := range []bool{true, false} {
		t.Run(fmt.Sprint("worker ", withWorker), func(t *testing.T) {
			r := start(t, rig.Options{})
			for step, killed := 1, true; killed; step++ {
				apply(r, wide)
				worker := r.Worker()
				if r.Apply(roleEvent("created", "get", "delete")); !withWorker {
					worker.Stop()
				}
				r.SetPolicy(model.Policy + volumes)
				process, wasKilled := r.KillAt(step, rig.Writes, "policy", "apply", "--yes", "--prune")
				process.Wait()
				if killed = wasKilled(); !withWorker {
					rig.Must(t, r.Stream("KV_RELSYNC_LEASE").Purge(t.Context()))
				}
				apply(r, model.Policy+volumes, "--prune")
				expectActions(r, "get")
				r.Run(0, "schema", "--diff").Has("up to date")
				r.Run(0, "verify")
				worker.Stop()
			}
		})
	}
}

func TestUpgradeKilledMidway(t *testing.T) {
	for _, at := range []string{"WriteRelationships", "log.policy", "$O.RELSYNC_SNAPSHOTS.C", "$O.RELSYNC_SNAPSHOTS.M", "LEDGER.r.idntgrp-large", "DEADLETTERS"} {
		t.Run(at, func(t *testing.T) {
			r := startReleased(t)
			r.worker.Stop()
			process, killed := r.KillAt(1, func(what string) bool { return rig.Writes(what) && strings.Contains(what, at) }, "worker", "--listen", rig.FreeAddress(t))
			if process.Wait(); !killed() {
				t.Fatal(process.Stderr.String())
			}
			rig.Must(t, r.Stream("KV_RELSYNC_LEASE").Purge(t.Context()))
			r.Worker()
			r.expectUnchanged()
		})
	}
}
