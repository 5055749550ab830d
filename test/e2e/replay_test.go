package e2e

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/relsync/relsync/test/model"
	"github.com/relsync/relsync/test/rig"
)

type counts struct{ Add, Remove, Foreign, Resolved int }

type report struct {
	Missing, Extra, Foreign []string
	Cycles                  [][]string
}

func expectReplay(r *rig.Rig, want counts, args ...string) {
	r.T.Helper()
	if got := rig.JSON[counts](r.Run(0, append([]string{"replay", "--json"}, args...)...)); got != want {
		r.T.Fatalf("replay %v: got %+v, want %+v", args, got, want)
	}
}

// emptySpiceDB restarts the in-memory SpiceDB.
func emptySpiceDB(r *rig.Rig) {
	r.T.Helper()
	r.SpiceDB.Kill()
	r.StartSpiceDB()
}

// written returns a value that changes with any write to SpiceDB, the ledger or the log.
func written(r *rig.Rig) string {
	r.T.Helper()
	tuples, err := r.Export()
	rig.Must(r.T, err)
	// An audit writes its own key of the ledger's bucket at any time. Whoever writes the state ends with the checkpoint.
	checkpoint, err := r.Stream(ledger).GetLastMsgForSubject(r.T.Context(), "$KV.RELSYNC_LEDGER.checkpoint")
	if errors.Is(err, jetstream.ErrMsgNotFound) {
		checkpoint = &jetstream.RawStreamMsg{}
	} else {
		rig.Must(r.T, err)
	}
	return fmt.Sprint(tuples, checkpoint.Sequence, r.Stream("RELSYNC").CachedInfo().State.LastSeq)
}

// The strict policy rejects every event that names a client, so that retries have real work to do.
func TestReplayEqualsLiveProcessing(t *testing.T) {
	strict := strings.Replace(model.Policy, "idPrefix: idntcli", "idPrefix: unusedc", 1)
	for seed := range uint64(scale * scale) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			r := start(t, rig.Options{Policy: strict})
			w, random := model.NewWorkload(seed), rand.New(rand.NewPCG(seed, 0))
			w.LargeGroup = 140
			worker := r.Worker()
			r.Apply(history(w, model.New(), 500)...)
			r.Run(3, "dlq", "retry", "--type", "group")
			changePolicy(r, worker, model.Policy)
			letters := rig.JSON[[]letter](r.Run(0, "dlq", "list", "--json", "--reason", "unknown_prefix"))
			if random.Shuffle(len(letters), func(i, j int) { letters[i], letters[j] = letters[j], letters[i] }); len(letters) < 10 {
				t.Fatalf("only %d dead letters to retry", len(letters))
			}
			for some := range slices.Chunk(letters, 3) {
				args := []string{"dlq", []string{"retry", "retry", "retry", "drop"}[random.IntN(4)], "--yes"}
				for _, letter := range some {
					args = append(args, fmt.Sprint(letter.Sequence))
				}
				r.Run(0, args...)
				r.Publish(history(w, model.New(), random.IntN(8))...)
			}
			r.Settle()
			r.Run(0, "verify")
			expectReplay(r, counts{}, "--yes")
			// The rebuilt ledger must serve the worker as well as its own did.
			r.Apply(history(w, model.New(), 100)...)
			r.Run(0, "verify")
			status, live := r.Settle(), r.Tuples()
			emptySpiceDB(r)
			r.AwaitTuples(live...)
			if after := r.Settle(); after.DeadLetters != status.DeadLetters {
				t.Errorf("%d dead letters became %d", status.DeadLetters, after.DeadLetters)
			}
		})
	}
}

func TestVerifyRepairAndPrune(t *testing.T) {
	r := start(t, rig.Options{})
	r.Run(0, "schema")
	r.Run(0, "schema", "--namespace", "other")
	foreign, elsewhere := owner("theirs", "x"), "other/loadbalancer:loadbal-a#owner@other/tenant:tnntten-x"
	r.Touch(foreign, elsewhere)
	r.Run(1, "replay", "--prune", "--yes").Has("the log is empty")
	r.Worker()
	r.Apply(owned("created", "a", "x"), owned("created", "b", "x"), rig.Event("deleted", "loadbal-gone", ""),
		rig.Event("created", "tnntten-x", `"parent_id":"tnntten-y"`), rig.Event("created", "tnntten-y", `"parent_id":"tnntten-x"`))
	good := r.Tuples()
	r.Run(0, "verify").Has("foreign infratographer/loadbalancer:loadbal-theirs#", "cycle   tnntten-x -> tnntten-y -> tnntten-x")

	r.Delete(owner("a", "x"))
	r.Touch(owner("b", "evil"), owner("gone", "x"))
	before := written(r)
	got := rig.JSON[report](r.Run(3, "verify", "--json"))
	rig.Must(t, rig.Compare([]string{owner("a", "x")}, got.Missing))
	rig.Must(t, rig.Compare([]string{owner("b", "evil"), owner("gone", "x")}, got.Extra))
	expectReplay(r, counts{Add: 1, Remove: 2, Foreign: 1}, "--dry-run")
	r.Run(1, "replay").Has("would add 1 tuple, remove 2", "--yes")
	if written(r) != before {
		t.Error("verify, a dry run or an unconfirmed replay wrote something")
	}
	r.Run(0, "verify", "--repair")
	r.Expect(good...)

	expectReplay(r, counts{Remove: 1}, "--prune", "--yes")
	r.Expect(slices.DeleteFunc(good, func(tuple string) bool { return tuple == foreign })...)
	r.Apply(owned("updated", "a", "z"))
	r.Run(0, "verify")
}

func TestReplayIntoAnEmptySpiceDBAndAgain(t *testing.T) {
	r := start(t, rig.Options{})
	w, m := model.NewWorkload(1), model.New()
	w.LargeGroup = 1500
	r.Publish(history(w, m, 300)...)
	r.Run(3, "verify")
	expectReplay(r, counts{Add: len(m.Tuples())}, "--yes")
	r.Expect(m.Tuples()...)
	before := written(r)
	if expectReplay(r, counts{}, "--yes"); written(r) != before {
		t.Error("a second replay wrote something")
	}
	r.Worker()
	if s := r.Apply(history(w, m, 100)...); s.DeadLetters != m.DeadLetters {
		t.Errorf("%d dead letters, want %d", s.DeadLetters, m.DeadLetters)
	}
	r.Expect(m.Tuples()...)
}

func TestReplayUnderAChangedMapping(t *testing.T) {
	r := start(t, rig.Options{})
	worker := r.Worker()
	r.Apply(rig.Event("created", "loadbal-a", `"owner_id":"tnntten-x","payer_id":"tnntten-y"`), owned("created", "b", "x"),
		volume("created", "kept", "x"), volume("created", "dropped", "x"))
	r.Run(0, "dlq", "drop", "5", "--yes")
	changePolicy(r, worker, strings.Replace(model.Policy, "relation: owner,", "relation: owner, fields: [payer_id],", 1)+volumes)
	expectReplay(r, counts{Add: 2, Remove: 2, Resolved: 1}, "--yes")
	r.Expect(owner("a", "y"), volumeOwner("kept", "x"))
	if s := r.Settle(); s.DeadLetters != 0 {
		t.Errorf("status: %+v", s)
	}
}

func TestAnIdleWorkerConvergesByItself(t *testing.T) {
	r := start(t, rig.Options{})
	worker := r.Worker()
	r.Apply(owned("created", "a", "x"), owned("created", "b", "x"), "{")
	backup, err := r.Export()
	rig.Must(t, err)
	r.Apply(owned("updated", "a", "y"), rig.Event("deleted", "loadbal-b", ""))

	now, err := r.Export()
	rig.Must(t, err)
	worker.Signal(syscall.SIGSTOP) // a restore is one step
	r.Delete(now...)
	r.Touch(backup...)
	worker.Signal(syscall.SIGCONT)
	r.AwaitTuples(owner("a", "y"))

	for i, bucket := range []string{"KV_RELSYNC_LEDGER", "KV_RELSYNC_DEADLETTERS"} {
		r.Settle()
		rig.Must(t, r.JS.DeleteStream(t.Context(), bucket))
		worker.AwaitHTTP("/metrics", 200, fmt.Sprint("relsync_rebuilds_total ", i+2))
	}
	r.Apply(owned("updated", "b", "z"), owned("updated", "a", "z"))
	r.Expect(owner("a", "z"))
	r.Run(0, "dlq", "list").Has("1 dead letter")
}

func TestAudit(t *testing.T) {
	r := start(t, rig.Options{})
	r.Worker()
	r.Apply(owned("created", "a", "x"), owned("created", "b", "x"))
	then := time.Now().Format(time.RFC3339Nano)
	r.Apply(owned("updated", "a", "y"))
	for _, until := range []string{"3", then} {
		r.Run(0, "replay", "--dry-run", "--until", until).Has("Since sequence 3: 1 tuple gone",
			"+ infratographer/loadbalancer:loadbal-a#owner@infratographer/tenant:tnntten-x", "- infratographer/loadbalancer:loadbal-a#owner@infratographer/tenant:tnntten-y")
	}
	r.Run(2, "replay", "--until", "2")
}

func TestImport(t *testing.T) {
	r := start(t, rig.Options{})
	r.Run(0, "schema")
	w, m := model.NewWorkload(3), model.New()
	w.LargeGroup = 1200
	history(w, m, 400)
	m.Apply(w.Large())
	odd := []string{
		"rolev2:permrv2-half#loadbalancer_get_rel@user:*", "loadbalancer:no-prefix#owner@tenant:tnntten-x",
		"tenant:tnntten-x#grant@rolebinding:permrbn-twice", "tenant:tnntten-y#grant@rolebinding:permrbn-twice",
	}
	r.Touch(slices.Concat(m.Tuples(), odd)...)
	type imported struct {
		Imported int
		Skipped  []struct{ Tuple, Why string }
	}
	if got := rig.JSON[imported](r.Run(0, "import", "--json")); got.Imported != len(m.Tuples()) || len(got.Skipped) != len(odd) {
		t.Fatalf("got %+v, want %d imported", got, len(m.Tuples()))
	}
	r.Run(0, "import").Has("Imported 0 tuples")
	worker := r.Worker()
	if s := r.Settle(); s.DeadLetters != 0 {
		t.Errorf("status: %+v", s)
	}
	r.Expect(slices.Concat(m.Tuples(), odd)...)
	rig.Must(t, rig.Compare(odd, rig.JSON[report](r.Run(0, "verify", "--json")).Foreign))
	worker.Stop()
	emptySpiceDB(r)
	r.Run(0, "replay", "--yes")
	r.Expect(m.Tuples()...)
}

func TestImportDoesNotUndoARevocationThatOvertakesIt(t *testing.T) {
	r := start(t, rig.Options{})
	r.Worker()
	r.Apply(owned("created", "a", "x"))
	r.Touch("group:idntgrp-g#direct_member@user:idntusr-a")
	proxy := r.NewProxy()
	proxy.OnPublish(func(p rig.Publication) {
		if strings.HasSuffix(p.Subject, ".log.import") {
			r.Publish(rig.Event("removed", "idntgrp-g", `"direct_member_id":"idntusr-a"`))
		}
		p.Forward()
	})
	r.Run(0, append(proxy.Flags, "import")...).Has("Imported 1 tuple")
	r.Expect(owner("a", "x"))
	r.Run(0, "verify")
}
