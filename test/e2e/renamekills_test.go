//go:build faults

package e2e

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"testing"

	v1 "github.com/authzed/authzed-go/proto/authzed/api/v1"
	"google.golang.org/protobuf/types/known/structpb"

	"github.com/relsync/relsync/test/rig"
)

// checkViewers returns an error unless SpiceDB answers as it did at the end of startBeforeRename.
func checkViewers(ctx context.Context, r *rig.Rig) error {
	caveats := &structpb.Struct{Fields: map[string]*structpb.Value{"on": structpb.NewBoolValue(true)}}
	for user, want := range map[string]bool{"ann": true, "eve": true, "bob": false, "cy": false, "dee": false} {
		asked := plainRelationship("document:plan#view@user:" + user)
		answer, err := r.Client.CheckPermission(ctx, &v1.CheckPermissionRequest{
			Consistency: rig.Newest(), Resource: asked.Resource, Permission: asked.Relation, Subject: asked.Subject, Context: caveats,
		})
		if err != nil {
			return err
		}
		if allowed := answer.Permissionship == v1.CheckPermissionResponse_PERMISSIONSHIP_HAS_PERMISSION; allowed != want {
			return fmt.Errorf("%s got %s", user, answer.Permissionship)
		}
	}
	return nil
}

// keepChecking asks without a pause, until the function that it returns is called.
func keepChecking(t *testing.T, r *rig.Rig) (stop func()) {
	stopped, cancel := context.WithCancel(context.Background())
	var group sync.WaitGroup
	group.Go(func() {
		rounds := 0
		for ; stopped.Err() == nil; rounds++ {
			if err := checkViewers(t.Context(), r); err != nil {
				t.Error(err)
				return
			}
		}
		t.Logf("%d rounds of checks", rounds)
	})
	return func() {
		cancel()
		group.Wait()
	}
}

// Each round renames in the other direction, so the reverse is killed too.
func TestRenameKilledAtAnyPoint(t *testing.T) {
	for _, victim := range []string{"apply alone", "apply beside a worker", "worker"} {
		t.Run(victim, func(t *testing.T) {
			r, worker, before := startBeforeRename(t)
			if victim != "apply beside a worker" {
				worker.Stop()
			}
			defer keepChecking(t, r)()
			for step, killed := 1, true; killed; step++ {
				want := before
				useOldNames(r)
				if step%2 == 1 {
					want = underNewNames(before)
					useNewNames(r)
				}
				if victim == "worker" {
					killed = killWorkerInRename(r, step)
				} else {
					process, wasKilled := r.KillAt(step, rig.Writes, "policy", "apply", "--yes")
					process.Wait()
					killed = wasKilled()
				}
				rig.Must(t, checkViewers(t.Context(), r))
				if victim != "apply beside a worker" {
					rig.Must(t, r.Stream("KV_RELSYNC_LEASE").Purge(t.Context()))
				}
				r.Run(0, "policy", "apply", "--yes")
				r.Expect(want...)
				r.Run(0, "schema", "--diff").Has("up to date")
				r.Run(0, "verify")
			}
		})
	}
}

// killWorkerInRename leaves the rename's entry in the log, and lets a worker die at one of its writes.
func killWorkerInRename(r *rig.Rig, step int) (killed bool) {
	isEntry := func(what string) bool { return what == "relsync.RELSYNC.log.policy" }
	command, _ := r.KillAt(1, isEntry, "policy", "apply", "--yes")
	command.Wait()
	worker, wasKilled := r.KillAt(step, rig.Writes, "worker", "--listen", rig.FreeAddress(r.T))
	rig.Eventually(r.T, "the worker's death or its rename", func() error {
		if wasKilled() || strings.Contains(worker.Stderr.String(), "applied a change of the whole state") {
			return nil
		}
		return errors.New("neither has come")
	})
	killed = wasKilled()
	worker.Kill()
	return killed
}

func TestARenameThatWasKilledCanBeReversedAtOnce(t *testing.T) {
	r, worker, before := startBeforeRename(t)
	worker.Stop()
	defer keepChecking(t, r)()
	toSpiceDB := func(what string) bool { return strings.Contains(what, "/Write") }
	for step, killed := 1, true; killed; step++ {
		useNewNames(r)
		process, wasKilled := r.KillAt(step, toSpiceDB, "policy", "apply", "--yes")
		process.Wait()
		killed = wasKilled()
		rig.Must(t, r.Stream("KV_RELSYNC_LEASE").Purge(t.Context()))
		useOldNames(r)
		r.Run(0, "policy", "apply", "--yes")
		r.Expect(before...)
		r.Run(0, "verify")
	}
}
