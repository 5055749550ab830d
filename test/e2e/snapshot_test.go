package e2e

import (
	"errors"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/relsync/relsync/test/model"
	"github.com/relsync/relsync/test/rig"
)

const ledger, snapshots = "KV_RELSYNC_LEDGER", "OBJ_RELSYNC_SNAPSHOTS"

func large(verb, group string, n int) string {
	return rig.Event(verb, "idntgrp-"+group, `"direct_member_ids":`+rig.IDs("idntusr-", n))
}

func reconfigure(r *rig.Rig, name string, change func(*jetstream.StreamConfig)) {
	r.T.Helper()
	config := r.Stream(name).CachedInfo().Config
	change(&config)
	_, err := r.JS.UpdateStream(r.T.Context(), config)
	rig.Must(r.T, err)
}

func awaitSnapshot(r *rig.Rig, sequence uint64) {
	r.T.Helper()
	rig.Eventually(r.T, "a snapshot", func() error {
		if status := r.Settle(); status.Snapshot.Sequence < sequence {
			return fmt.Errorf("%+v", status)
		}
		return nil
	})
}

func TestOneMissingMessageSpoilsNothing(t *testing.T) {
	r := start(t, rig.Options{})
	worker := r.Worker()
	r.Apply(edit("added", "g", "kim"), owned("created", "private", "x"), large("added", "large", 129), volume("created", "a", "x"))
	restore := r.BackUpSpiceDB()
	r.Apply(edit("removed", "g", "kim"))
	want := r.Tuples()
	worker.Stop()
	rig.Must(t, errors.Join(r.Stream("RELSYNC").DeleteMsg(t.Context(), 3), r.Stream("RELSYNC").DeleteMsg(t.Context(), 5)))
	restore()
	r.Run(3, "verify").Has("extra   infratographer/group:idntgrp-g")
	worker = r.Worker()
	r.AwaitTuples(want...)
	emptySpiceDB(r)
	r.AwaitTuples(want...)
	r.Settle()
	r.DeleteStreams("KV_RELSYNC_DEADLETTERS")
	worker.AwaitHTTP("/metrics", http.StatusOK, "relsync_rebuilds_total 3")
	r.Run(0, "dlq", "show", "5").Has(`"subject":"storvol-a"`)
	// The worker covers the hole by itself, so that not even the ledger is needed.
	awaitSnapshot(r, 6)
	rebuilds(r, worker)
}

func TestALogThatExpiresWhileEventsFlow(t *testing.T) {
	r := start(t, rig.Options{})
	r.Worker()
	r.Settle()
	reconfigure(r, "RELSYNC", func(c *jetstream.StreamConfig) { c.MaxAge, c.Duplicates = 8*time.Second, time.Second })
	var want []string
	flowUntil := func(done func() bool) {
		for ; !done(); time.Sleep(10 * time.Millisecond) {
			r.Publish(owned("created", fmt.Sprint(len(want)), "x"))
			want = append(want, owner(fmt.Sprint(len(want)), "x"))
		}
	}
	flowUntil(func() bool { return r.Stream("RELSYNC").CachedInfo().State.FirstSeq > 10 })
	for _, args := range [][]string{{"verify"}, {"replay", "--yes"}, {"backup", "backup"}, {"history", "loadbal-0"}} {
		process := rig.Start(t, r.Command(args...))
		if flowUntil(process.Exited); process.Wait() != 0 {
			t.Fatalf("%v: %s", args, process.Stderr.String())
		}
	}
	emptySpiceDB(r)
	flowUntil(func() bool { tuples, _ := r.Export(); return len(tuples) > 10 })
	r.AwaitTuples(want...)
}

func TestAnOldLedgerBesideATrimmedLogGrantsNothing(t *testing.T) {
	r := start(t, rig.Options{})
	worker := r.Worker()
	r.Apply(edit("added", "g", "kim"))
	worker.Stop()
	restore := r.BackUpBucket(ledger)
	worker = r.Worker()
	r.Apply(edit("removed", "g", "kim"), owned("created", "a", "x"))
	worker.Stop()
	rig.Must(t, r.Stream("RELSYNC").Purge(t.Context(), jetstream.WithPurgeSequence(4)))
	r.DeleteStreams("RELSYNC_JOURNAL")
	restore()
	worker = r.Service("worker")
	worker.AwaitHTTP("/readyz", http.StatusServiceUnavailable, "sequences 3 to 3 are gone")
	r.Run(1, "verify", "--repair").Has("sequences 3 to 3 are gone")
	r.Expect(owner("a", "x"))
	r.Run(1, "replay", "--prune", "--yes").Has("refused")
	r.Run(0, "replay", "--yes").Has("may come back", "+ infratographer/group:idntgrp-g")
	rebuilds(r, worker.AwaitReady())
}

func TestALargeRelationLeavesOtherWritersAlone(t *testing.T) {
	r := start(t, rig.Options{})
	worker := r.Worker()
	r.Apply(rig.Event("created", "idntgrp-g", ""), large("added", "g", 129))
	r.Touch(member("g", "theirs"))
	want := r.Tuples()
	r.DeleteStreams(ledger)
	worker.AwaitHTTP("/metrics", http.StatusOK, "relsync_rebuilds_total 1")
	expectReplay(r, counts{Foreign: 1}, "--yes")
	r.Expect(want...)
}

func TestCompaction(t *testing.T) {
	r := start(t, rig.Options{})
	worker := r.Worker()
	add, ordered := edit("added", "g", "kim"), func(event, sequence string) string { return `{"sequence":"` + sequence + `",` + event[1:] }
	w, m := model.NewWorkload(2), model.New()
	r.Apply(append(history(w, m, 200), add, edit("removed", "g", "kim"), rig.Event("deleted", "loadbal-gone", ""),
		ordered(edit("removed", "s", "lou"), "5"), volume("created", "a", "x"), large("created", "large", 300))...)
	cut := time.Now()
	time.Sleep(4 * time.Second) // the ages of the messages are what is tested
	last := r.Apply(rig.Event("created", "loadbal-kept", `"owner_id":"tnntten-x","payer_id":"tnntten-y"`), owned("updated", "kept", "z")).Last
	want, keep := r.Tuples(), func() string { return (time.Since(cut) - 100*time.Millisecond).String() }

	before := written(r)
	r.Run(0, "compact", "--keep", "1h", "--yes").Has("Removed 0 messages")
	r.Run(0, "compact", "--keep", keep(), "--dry-run").Has("would remove 207 messages")
	if r.Run(1, "compact", "--keep", "0s").Has("--yes"); written(r) != before {
		t.Error("something was written unasked")
	}
	r.Run(0, "compact", "--keep", keep(), "--yes").Has("Removed 207 messages")
	r.Run(0, "history", "loadbal-kept").Has("reaches back only to sequence 208", "2 events in the log")
	r.Run(0, "replay", "--dry-run", "--until", fmt.Sprint(last-1)).Has("1 tuple gone")
	r.Run(1, "replay", "--dry-run", "--until", "100").Has("reaches back only to sequence 207")

	worker = rebuilds(r, worker)
	r.Apply(add, owned("updated", "gone", "x"), ordered(edit("added", "s", "lou"), "4"))
	r.Expect(want...)
	apply(r, strings.Replace(model.Policy, "relation: owner,", "relation: owner, fields: [payer_id],", 1)+volumes, "--retry").Has("storvol-a  applied")
	r.Run(0, "replay", "--yes").Has("reaches back only to sequence 208", "+ infratographer/loadbalancer:loadbal-kept#owner@infratographer/tenant:tnntten-y")
	rebuilds(r, worker)
}

func TestAWorkerTakesSnapshotsAndCompacts(t *testing.T) {
	r := start(t, rig.Options{})
	worker := r.Worker()
	events := make([]string, 10_000)
	for i := range events {
		events[i] = owned("updated", fmt.Sprint(i%50), fmt.Sprint(i%7))
	}
	r.Apply(events...)
	if awaitSnapshot(r, 1); r.Stream("RELSYNC").CachedInfo().State.FirstSeq != 1 {
		t.Error("the log was trimmed unasked")
	}
	// NATS's own tools can read a snapshot, and it is a backup.
	store, err := r.JS.ObjectStore(t.Context(), "RELSYNC_SNAPSHOTS")
	rig.Must(t, err)
	objects, err := store.List(t.Context())
	rig.Must(t, errors.Join(err, store.GetFile(t.Context(), objects[0].Name, filepath.Join(r.Dir, "object"))))
	r.Run(1, "restore", "object", "--yes").Has("already has a log")
	keys := r.Stream(ledger).CachedInfo().State.Msgs
	worker.Stop()
	worker = r.Worker("--compact-keep", "1s")
	worker.AwaitLog("compacted the log")
	if log, state := r.Stream("RELSYNC").CachedInfo().State, r.Stream(ledger).CachedInfo().State; log.Msgs > 0 || state.Msgs > keys/2 {
		t.Errorf("the log has %d messages, and the ledger %d of %d keys", log.Msgs, state.Msgs, keys)
	}
	rebuilds(r, worker)
}

func TestADamagedSnapshotOrLedgerIsNeverUsed(t *testing.T) {
	r := start(t, rig.Options{})
	worker := r.Worker()
	r.Apply(edit("added", "g", "kim"))
	r.Run(0, "snapshot").Has("at sequence 2")
	rig.Must(t, r.Stream("RELSYNC").Purge(t.Context()))
	r.Apply(edit("removed", "g", "kim"), owned("created", "a", "x"))
	r.Run(0, "snapshot")
	worker.Stop()
	chunk, err := r.Stream(snapshots).GetLastMsgForSubject(t.Context(), "$O.RELSYNC_SNAPSHOTS.C.>")
	rig.Must(t, errors.Join(err, r.Stream(snapshots).DeleteMsg(t.Context(), chunk.Sequence)))
	chunk.Data[len(chunk.Data)/2]++
	for subject, data := range map[string][]byte{chunk.Subject: chunk.Data, "$KV.RELSYNC_LEDGER.r.loadbal-a": {2, 0, 99}} {
		_, err := r.JS.Publish(t.Context(), subject, data)
		rig.Must(t, err)
	}
	r.Run(0, "verify")
	r.Worker()
	r.Apply(owned("updated", "a", "y"))
	r.Expect(owner("a", "y"))
}

func TestBackupAndRestore(t *testing.T) {
	r := start(t, rig.Options{})
	apply(r, model.Policy)
	worker := r.Worker()
	add, w, m := edit("added", "g", "kim"), model.NewWorkload(4), model.New()
	w.LargeGroup = 200
	r.Apply(append(history(w, m, 300), add, volume("created", "a", "x"))...)
	worker.Stop()
	r.Publish(edit("removed", "g", "kim"))
	r.Run(0, "backup", "backup").Has("sequence 304")
	r.Run(1, "restore", "backup", "--yes").Has("already has a log")
	whole, err := os.ReadFile(filepath.Join(r.Dir, "backup"))
	rig.Must(t, err)

	r.DeleteStreams(r.Streams()...)
	emptySpiceDB(r)
	flipped := slices.Clone(whole)
	flipped[len(flipped)/2] ^= 1
	for _, bad := range []string{"", "{}", string(whole[:len(whole)-1]), string(flipped), string(whole) + "x"} {
		r.Run(1, "restore", r.WriteFile("bad", bad), "--yes").Has("damaged")
	}
	if r.Run(1, "restore", "backup").Has("--yes"); len(r.Streams()) > 0 {
		t.Errorf("a restore that failed made %v", r.Streams())
	}
	r.Env = append(r.Env, "RELSYNC_POLICY=")
	r.Run(0, "restore", "backup", "--yes")
	r.Expect(m.Tuples()...)
	worker = r.Worker()
	if status := r.Apply(append(history(w, m, 100), add)...); status.DeadLetters != m.DeadLetters+1 || !status.Policy.Applied {
		t.Errorf("status: %+v", status)
	}
	r.Expect(m.Tuples()...)
	r.Run(0, "dlq", "show", "303").Has(`"subject":"storvol-a"`)
	rebuilds(r, worker)
}

func TestARestoreOlderThanSpiceDBGrantsNothing(t *testing.T) {
	r := start(t, rig.Options{})
	worker := r.Worker()
	r.Apply(edit("added", "g", "kim"))
	r.Run(0, "backup", "backup")
	r.Apply(edit("removed", "g", "kim"))
	worker.Stop()
	r.DeleteStreams(r.Streams()...)
	// A worker that starts first makes an empty log.
	worker = r.Service("worker")
	worker.AwaitHTTP("/readyz", http.StatusServiceUnavailable, "the log was recreated")
	worker.Stop()
	r.Run(0, "restore", "backup", "--yes").Has("SpiceDB is at sequence 3", "left as it is")
	r.Publish(owned("created", "a", "x"), owned("created", "b", "x"))
	worker = r.Service("worker")
	worker.AwaitHTTP("/readyz", http.StatusServiceUnavailable, "the log was recreated")
	r.Run(1, "verify", "--repair")
	r.Expect()
	r.Run(0, "replay", "--yes").Has("+ infratographer/group:idntgrp-g")
	worker.AwaitReady()
	r.Expect(member("g", "kim"), owner("a", "x"), owner("b", "x"))
}

func TestNoRoomGivesAClearErrorAndLosesNothing(t *testing.T) {
	r := start(t, rig.Options{})
	r.Worker()
	// So much log makes the whole state go to disk.
	for i := range 20 {
		r.Publish(rig.Event("created", fmt.Sprint("storvol-", i), `"pad":"`+strings.Repeat("x", 1_000_000)+`"`))
	}
	last := r.Apply(owned("created", "a", "x")).Last
	r.Run(0, "snapshot")
	r.Run(0, "backup", "backup")
	reconfigure(r, snapshots, func(c *jetstream.StreamConfig) {
		c.MaxBytes = int64(r.Stream(snapshots).CachedInfo().State.Bytes) + 100
	})
	r.Run(1, "compact", "--keep", "0s", "--yes").Has("storing a snapshot", "maximum bytes")
	if state := r.Stream("RELSYNC").CachedInfo().State; state.Msgs != last || r.Settle().Snapshot.Sequence != last {
		t.Errorf("the log has %+v", state)
	}
	r.Run(1, "backup", "nowhere/backup").Has("cannot write nowhere/backup")
	for limit, want := range map[string]string{"ulimit -f 64;": "cannot keep temporary files", "export TMPDIR=/nowhere;": "TMPDIR"} {
		command := r.Command("-c", limit+` exec "$0" backup backup`, r.Binary)
		command.Path = "/bin/sh"
		if process := rig.Start(t, command); process.Wait() != 1 {
			t.Errorf("%s: %s", limit, process.Stderr.String())
		} else {
			process.Output().Has(want)
		}
	}
	r.Run(1, "restore", "backup", "--yes").Has("already has a log")
	if left, _ := filepath.Glob(filepath.Join(r.Dir, ".backup*")); len(left) > 0 {
		t.Errorf("left behind: %v", left)
	}
}

func TestADeadRevocationIsCounted(t *testing.T) {
	r := start(t, rig.Options{})
	worker := r.Worker()
	status := r.Apply(owned("created", "a", "x"), volume("created", "a", "x"), rig.Event("updated", "loadbal-a", `"owner_id":"idntusr-kim"`))
	worker.AwaitHTTP("/metrics", http.StatusOK, "relsync_dead_revocations 1")
	letters := rig.JSON[[]struct{ Revokes []string }](r.Run(0, "dlq", "list", "--json"))
	if rig.Must(t, rig.Compare([]string{owner("a", "x")}, letters[1].Revokes)); status.Revoking != 1 || len(letters[0].Revokes) > 0 {
		t.Errorf("%+v, %+v", status, letters)
	}
	if status = r.Apply(owned("updated", "a", "y")); status.Revoking != 0 || status.DeadLetters != 2 {
		t.Errorf("status: %+v", status)
	}
}
