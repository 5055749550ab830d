//go:build faults

package faults

import (
	"fmt"
	"net/http"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/relsync/relsync/test/model"
	"github.com/relsync/relsync/test/rig"
)

func owned(verb, balancer, tenant string) string {
	return rig.Event(verb, "loadbal-"+balancer, `"owner_id":"tnntten-`+tenant+`"`)
}

func owner(balancer, tenant string) string {
	return "loadbalancer:loadbal-" + balancer + "#owner@tenant:tnntten-" + tenant
}

// TestScenes plays out the faults whose outcome the model cannot tell.
func TestScenes(t *testing.T) {
	postgres := rig.StartPostgres(t)
	for name, scene := range map[string]func(*rig.Rig){
		"takeover":                      takeover,
		"start before the servers":      startBeforeTheServers,
		"SIGTERM finishes the write":    sigtermFinishesTheWrite,
		"crash and a changed mapping":   crashThenChangedMapping,
		"log recreated":                 logRecreated,
		"log purged past the cursor":    logPurged,
		"restore killed":                restoreKilled,
		"torn ledger and no SpiceDB":    tornLedger,
		"a frozen replay is fenced off": replayFrozenBeforeItsWrite,
	} {
		t.Run(name, func(t *testing.T) {
			r := rig.New(t, rig.Options{Postgres: postgres, Race: true})
			r.CreateLog()
			scene(r)
		})
	}
}

// takeover checks the promised bounds, with no message to prompt it.
func takeover(r *rig.Rig) {
	active := r.Worker()
	for _, step := range []struct {
		signal syscall.Signal
		within time.Duration
	}{{syscall.SIGTERM, time.Second}, {syscall.SIGKILL, 10 * time.Second}, {syscall.SIGSTOP, 10 * time.Second}} {
		standby := r.Worker()
		started := time.Now()
		active.Signal(step.signal)
		standby.AwaitLog(`"msg":"active"`)
		if took := time.Since(started); took > step.within {
			r.T.Errorf("after %s the takeover took %s", step.signal, took)
		} else {
			r.T.Logf("after %s the takeover took %s", step.signal, took.Round(10*time.Millisecond))
		}
		if active.Signal(syscall.SIGCONT); step.signal == syscall.SIGSTOP {
			active.AwaitHTTP("/metrics", http.StatusOK, "relsync_leader 0")
			active.AwaitReady()
		}
		active = standby
	}
	if leader := r.Apply(owned("created", "a", "x")).Leader; !strings.HasSuffix(leader, fmt.Sprint("/", active.PID())) {
		r.T.Errorf("the leader is %s", leader)
	}
}

func startBeforeTheServers(r *rig.Rig) {
	r.NATS.Kill()
	r.SpiceDB.Kill()
	worker := r.Service("worker")
	worker.AwaitHTTP("/readyz", http.StatusServiceUnavailable, "NATS is unreachable")
	r.StartNATS()
	r.Publish(owned("created", "a", "x"))
	worker.AwaitHTTP("/readyz", http.StatusServiceUnavailable, "SpiceDB is unavailable")
	worker.AwaitHTTP("/metrics", http.StatusOK, "relsync_lag_events 1")
	r.StartSpiceDB()
	r.AwaitTuples(owner("a", "x"))
}

func sigtermFinishesTheWrite(r *rig.Rig) {
	proxy := r.NewProxy()
	worker := r.Worker(proxy.Flags...)
	r.Settle()
	proxy.OnCall(func(call *rig.Call) error {
		if call.IsWrite() {
			worker.Signal(syscall.SIGTERM)
			for status, _ := worker.Get("/livez"); status != 0; status, _ = worker.Get("/livez") {
				time.Sleep(10 * time.Millisecond)
			}
		}
		return call.Forward()
	})
	r.Publish(owned("created", "a", "x"))
	if worker.Wait() != 0 {
		r.T.Errorf("the stop failed: %s", worker.Stderr.String())
	}
	// With no worker left, this returns only if the ledger was finished too.
	if status := r.Settle(); status.Applied != 2 || status.Leader != "" {
		r.T.Errorf("status: %+v", status)
	}
	r.Expect(owner("a", "x"))
}

// crashThenChangedMapping leaves the ledger behind SpiceDB, with events that the next policy reads differently.
func crashThenChangedMapping(r *rig.Rig) {
	proxy := r.NewProxy()
	worker := r.Worker(proxy.Flags...)
	r.Apply(rig.Event("created", "idntgrp-g", `"direct_member_id":"idntusr-a"`))
	worker.Stop()
	r.Publish(rig.Event("created", "loadbal-a", `"owner_id":"tnntten-x","payer_id":"tnntten-y"`), rig.Event("deleted", "idntusr-a", ""))
	proxy.OnPublish(func(message rig.Publication) {
		if !strings.HasPrefix(message.Subject, record) {
			message.Forward()
		}
	})
	worker = r.Worker(proxy.Flags...)
	r.AwaitTuples(owner("a", "x"))
	worker.Kill()

	r.SetPolicy(strings.Replace(model.Policy, "relation: owner,", "relation: owner, fields: [payer_id],", 1))
	r.Worker()
	r.Apply(rig.Event("updated", "loadbal-a", `"payer_id":"tnntten-y"`), rig.Event("created", "idntusr-a", ""), rig.Event("updated", "idntgrp-g", `"direct_member_id":"idntusr-a"`))
	r.Expect(owner("a", "y"), "group:idntgrp-g#direct_member@user:idntusr-a")
}

func logRecreated(r *rig.Rig) {
	worker := r.Worker()
	r.Apply(owned("created", "a", "x"), "{")
	// Even a copy of the configuration, refilled past the cursor, is another log.
	config := r.Stream("RELSYNC").CachedInfo().Config
	worker.Signal(syscall.SIGSTOP)
	rig.Must(r.T, r.JS.DeleteStream(r.T.Context(), "RELSYNC"))
	_, err := r.JS.CreateStream(r.T.Context(), config)
	rig.Must(r.T, err)
	r.Publish(owned("created", "b", "x"), owned("created", "c", "x"), owned("created", "d", "x"), "{}")
	worker.Signal(syscall.SIGCONT)
	worker.AwaitHTTP("/readyz", http.StatusServiceUnavailable, "the log was recreated")
	r.Run(1, "status").Has("the log was recreated")
	r.Expect(owner("a", "x"))

	r.Run(1, "replay", "--prune", "--yes").Has("refused")
	r.Run(0, "replay", "--yes")
	if status := r.Apply(owned("updated", "a", "y")); status.DeadLetters != 1 {
		r.T.Errorf("status: %+v", status)
	}
	r.Expect(owner("a", "y"), owner("b", "x"), owner("c", "x"), owner("d", "x"))
}

func logPurged(r *rig.Rig) {
	worker := r.Worker()
	r.Apply(owned("created", "a", "x"))
	worker.Stop()
	r.Publish(owned("created", "lost", "x"), owned("created", "b", "x"))
	rig.Must(r.T, r.Stream("RELSYNC").Purge(r.T.Context(), jetstream.WithPurgeSequence(4)))
	r.Service("worker").AwaitHTTP("/readyz", http.StatusServiceUnavailable, "sequences 3 to 3 are gone")
	r.Expect(owner("a", "x"))
	r.Run(0, "replay", "--yes")
	r.Apply(owned("created", "c", "x"))
	r.Expect(owner("a", "x"), owner("b", "x"), owner("c", "x"))
}

// replayFrozenBeforeItsWrite thaws a replay after a worker has finished its job and revoked what it was about to write.
func replayFrozenBeforeItsWrite(r *rig.Rig) {
	r.Publish(rig.Event("created", "idntgrp-g", `"direct_member_ids":`+rig.IDs("idntusr-", 12_000)))
	proxy, held, thaw, forwarded := r.NewProxy(), make(chan struct{}), make(chan struct{}), make(chan error, 1)
	var once sync.Once
	proxy.OnCall(func(call *rig.Call) (err error) {
		first := false
		if call.IsWrite() && strings.Contains(string(call.Request), "idntgrp-g") {
			once.Do(func() { first = true })
		}
		if !first {
			return call.Forward()
		}
		close(held)
		<-thaw
		err = call.Forward()
		forwarded <- err
		return err
	})
	replay := rig.Start(r.T, r.Command(append(proxy.Flags, "replay", "--yes")...))
	<-held
	replay.Signal(syscall.SIGSTOP)
	r.Publish(rig.Event("updated", "idntgrp-g", `"direct_member_ids":[]`))
	r.Worker()
	r.Settle()
	close(thaw)
	if err := <-forwarded; err == nil {
		r.T.Error("the stale write was accepted")
	}
	replay.Signal(syscall.SIGCONT)
	replay.Wait()
	r.Expect()
}
