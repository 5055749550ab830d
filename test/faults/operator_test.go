//go:build faults

package faults

import (
	"errors"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/relsync/relsync/test/rig"
)

// killAtAStep kills a command at one of its first writes, under load.
func (w *world) killAtAStep(within int, args ...string) {
	process, _ := w.KillAt(1+w.random.IntN(within), rig.Writes, args...)
	w.loadUntil(args[0]+" to end", process.Exited)
}

// changePolicy widens the policy, or narrows it again with a prune, which is also a roll-back.
func (w *world) changePolicy(killed bool) {
	w.wide = !w.wide
	w.SetPolicy(w.workload.policy(w.wide))
	args := []string{"policy", "apply", "--yes", "--prune"}
	if killed {
		w.killAtAStep(3, args...)
	}
	runUnderLoad(w, args...)
	w.Settle()
	w.Run(0, "schema", "--diff").Has("up to date")
}

// retryLetters retries every dead letter. Their events are damaged, so each must fail again.
func (w *world) retryLetters() {
	w.workload.bad()
	w.Settle()
	process := rig.Start(w.T, w.Command("dlq", "retry", "--all", "--yes"))
	w.loadUntil("the retry to end", process.Exited)
	process.Output().Has("still failing")
}

// restoreKilled kills a restore after each of its writes in turn, and each time runs it again.
func restoreKilled(r *rig.Rig) {
	worker := r.Worker()
	r.Apply(owned("created", "a", "x"), "{", rig.Event("created", "idntgrp-g", `"direct_member_ids":`+rig.IDs("idntusr-", 3)))
	want := r.Tuples()
	r.Run(0, "backup", "backup")
	worker.Stop()
	for step, killed := 1, true; killed; step += 1 + step/8 {
		r.DeleteStreams(r.Streams()...)
		all, err := r.Export()
		rig.Must(r.T, err)
		r.Delete(all...)
		process, wasKilled := r.KillAt(step, rig.Writes, "restore", "backup", "--yes")
		process.Wait()
		if killed = wasKilled(); slices.Contains(r.Streams(), "KV_RELSYNC_LEASE") {
			rig.Must(r.T, r.Stream("KV_RELSYNC_LEASE").Purge(r.T.Context()))
		}
		r.Run(0, "restore", "backup", "--yes")
		r.Expect(want...)
		r.Run(0, "dlq", "list").Has("1 dead letter")
	}
}

// tornLedger kills a worker while it settles a batch, and then leaves nothing but that ledger and the journal.
func tornLedger(r *rig.Rig) {
	proxy := r.NewProxy()
	worker := r.Worker(proxy.Flags...)
	r.Apply(rig.Event("created", "idntgrp-g", `"direct_member_ids":["idntusr-kim","idntusr-lou"]`))
	var records atomic.Int64
	proxy.OnPublish(func(message rig.Publication) {
		if !strings.HasPrefix(message.Subject, "$KV.RELSYNC_LEDGER.") || records.Add(1) == 1 {
			message.Forward()
		} else {
			worker.Kill()
		}
	})
	r.Publish(rig.Event("removed", "idntgrp-g", `"direct_member_id":"idntusr-kim"`))
	worker.Wait()
	all, err := r.Export()
	rig.Must(r.T, errors.Join(err, r.Stream("RELSYNC").Purge(r.T.Context()), r.Stream("KV_RELSYNC_LEASE").Purge(r.T.Context())))
	r.Delete(all...)
	r.Publish(owned("created", "a", "x"))
	r.Service("worker")
	r.AwaitTuples("group:idntgrp-g#direct_member@user:idntusr-lou", owner("a", "x"))
}
