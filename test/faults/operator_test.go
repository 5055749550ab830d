//go:build faults

package faults

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/relsync/relsync/test/oracle"
	"github.com/relsync/relsync/test/rig"
)

// acting tells the oracle that a retry or a remap follows.
func (w *world) acting() { w.audit.Oracle.Acted(w.Stream("RELSYNC").CachedInfo().State.LastSeq) }

// killAtAStep kills a command at one of its first writes, under load.
func (w *world) killAtAStep(within int, args ...string) {
	process, _ := w.KillAt(1+w.random.IntN(within), rig.Writes, args...)
	w.loadUntil(args[0]+" to end", process.Exited)
}

// changePolicy widens the policy, or narrows it again with a prune, which is also a roll-back.
func (w *world) changePolicy(killed bool) {
	w.wide = !w.wide
	w.SetPolicy(w.workload.policy(w.wide))
	// The oracle must hear of the prune before the audit gets to it.
	w.audit.Oracle.Narrowed()
	args := []string{"policy", "apply", "--yes", "--prune"}
	if killed {
		w.killAtAStep(3, args...)
	}
	runUnderLoad(w, args...)
	if status := w.Settle(); !w.wide {
		w.audit.Oracle.Pruned(status.Last)
	}
	w.Run(0, "schema", "--diff").Has("up to date")
}

// triage retries some dead letters, and drops some of the oracle's.
func (w *world) triage() {
	w.Settle()
	chosen := map[string][]string{}
	for _, letter := range rig.JSON[[]struct {
		Sequence uint64
		Resource string
	}](w.Run(0, "dlq", "list", "--json")) {
		if verb := []string{"retry", "retry", "drop", ""}[w.random.IntN(4)]; verb == "retry" || oracle.Owns(letter.Resource) && verb != "" {
			chosen[verb] = append(chosen[verb], fmt.Sprint(letter.Sequence))
		}
	}
	w.acting()
	for verb, sequences := range chosen {
		process := rig.Start(w.T, w.Command(append([]string{"dlq", verb, "--yes"}, sequences...)...))
		if w.loadUntil(verb+" to end", process.Exited); process.Wait() != 0 && !strings.Contains(process.Stdout.String(), "still failing") {
			w.T.Fatalf("%s failed: %s", verb, process.Stderr.String())
		}
	}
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
