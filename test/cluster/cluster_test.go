//go:build cluster

package cluster

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/relsync/relsync/internal/stores/ledger"
	"github.com/relsync/relsync/internal/stores/stream"
	"github.com/relsync/relsync/test/model"
	"github.com/relsync/relsync/test/rig"
)

func natsOptions() []nats.Option {
	return []nats.Option{nats.MaxReconnects(-1), nats.ReconnectWait(100 * time.Millisecond), nats.PingInterval(time.Second), nats.ReconnectBufSize(-1)}
}

// load publishes as a careful service does: each event again and again under one message ID, until it is acknowledged.
func (c *cluster) load(audit *rig.Audit) (acknowledged *atomic.Uint64, stop func()) {
	acknowledged = new(atomic.Uint64)
	acknowledged.Store(1) // the policy
	var stopping atomic.Bool
	var running sync.WaitGroup
	go stream.LeaveStrandedServers(c.T.Context(), func() jetstream.JetStream { return c.JS }, "RELSYNC_LEASE", func(string) {})
	running.Go(func() {
		for workload := model.NewWorkload(1); !stopping.Load(); time.Sleep(10 * time.Millisecond) {
			event, sequence := workload.Next(), acknowledged.Load()+1
			audit.Expect(sequence, event)
			for acknowledged.Load() < sequence {
				ctx, cancel := context.WithTimeout(c.T.Context(), time.Second)
				ack, err := c.JS.Publish(ctx, rig.Subject, []byte(event.JSON()), jetstream.WithMsgID(fmt.Sprint(sequence)))
				if cancel(); c.T.Context().Err() != nil {
					return
				} else if err != nil {
					time.Sleep(100 * time.Millisecond)
				} else if acknowledged.Store(sequence); ack.Sequence != sequence {
					c.T.Errorf("event %d is at sequence %d: the log has lost or doubled one", sequence, ack.Sequence)
					return
				}
			}
		}
	})
	c.T.Cleanup(running.Wait)
	return acknowledged, func() {
		stopping.Store(true)
		running.Wait()
	}
}

// natsLeader waits until NATS is whole again, because it can spare only one node, and returns a stream's leader.
func (c *cluster) natsLeader(name string) (leader *node) {
	c.T.Helper()
	for _, n := range c.nats {
		c.awaitOutput(n, 0, "ok", "wget", "-qO-", "http://127.0.0.1:8222/healthz")
	}
	rig.Eventually(c.T, "three replicas of "+name, func() error {
		found, err := c.JS.Stream(c.T.Context(), name)
		if err != nil {
			return err
		}
		peers := found.CachedInfo().Cluster
		if len(peers.Replicas) != 2 || slices.ContainsFunc(peers.Replicas, func(p *jetstream.PeerInfo) bool { return !p.Current || p.Active > 2*time.Second }) {
			return fmt.Errorf("it has %+v", peers)
		}
		leader = named(c.nats, peers.Leader)
		return nil
	})
	return leader
}

func named(nodes []*node, name string) *node {
	if i := slices.IndexFunc(nodes, func(n *node) bool { return n.name == name }); i >= 0 {
		return nodes[i]
	}
	return nil
}

// progress waits until events that are not yet published have been applied, and returns the active worker.
func (c *cluster) progress(acknowledged *atomic.Uint64) (active *node) {
	c.T.Helper()
	target := acknowledged.Load() + 100
	rig.Eventually(c.T, "the workers to go on", func() error {
		status := rig.Start(c.T, c.Command("status", "--json"))
		if status.Wait() != 0 {
			return errors.New(status.Stderr.String())
		}
		s := rig.JSON[rig.Status](status.Output())
		host, _, _ := strings.Cut(s.Leader, "/")
		if active = named(c.workers, host); s.Applied < target || active == nil {
			return fmt.Errorf("%+v, and the target is %d", s, target)
		}
		return nil
	})
	return active
}

func TestFailuresUnderLoad(t *testing.T) {
	c := newCluster(t)
	c.startSpiceDB()
	c.Run(0, "schema")
	audit := c.StartAudit()
	c.startWorkers()
	c.natsLeader("KV_RELSYNC_LEASE")
	rig.Eventually(t, "the policy", func() error {
		_, err := c.Stream("RELSYNC").GetMsg(t.Context(), 1)
		return err
	})
	acknowledged, stop := c.load(audit)
	step := func(name string, fault func()) {
		started := time.Now()
		fault()
		c.progress(acknowledged)
		rig.Must(t, audit.Err())
		t.Logf("%s: over after %s", name, time.Since(started).Round(time.Second))
	}

	for _, name := range []string{"RELSYNC", "KV_RELSYNC_LEDGER"} {
		leader := c.natsLeader(name)
		step("kill the leader of "+name, func() { c.kill(leader) })
		c.start(leader)
	}
	var mend func()
	for _, n := range c.nats { // the active worker is connected to one of them
		c.natsLeader("KV_RELSYNC_LEDGER")
		step("cut "+n.name+" from its peers", func() { mend = c.cut(n, c.routes) })
		mend()
	}
	c.natsLeader("KV_RELSYNC_LEDGER")

	ready := []string{"relsync", "ready", "127.0.0.1:7603"}
	for _, link := range []string{"NATS", "SpiceDB"} {
		active := c.progress(acknowledged)
		step("cut the active worker from "+link, func() {
			if link == "NATS" {
				mend = c.cut(active, c.clients)
			} else {
				mend = c.cut(active, c.data)
			}
			c.awaitOutput(active, 1, link, ready...)
		})
		if c.progress(acknowledged) == active {
			t.Fatalf("%s cannot reach %s, and has kept the lease", active.name, link)
		}
		mend()
		c.awaitOutput(active, 0, "ready", ready...)
	}

	for _, n := range slices.Concat(c.nats, c.workers, []*node{c.spiceDB, c.postgres}) {
		c.natsLeader("RELSYNC")
		step("restart "+n.name, func() {
			rig.Must(t, n.Stop(t.Context(), new(3*time.Second)))
			c.start(n)
		})
	}
	stop()
	audit.Finish(c.Rig)
}

// A replica that is cut off goes on answering direct gets with what it has.
func TestAStaleReplicaIsNeverBelieved(t *testing.T) {
	c := newCluster(t)
	ctx := t.Context()
	open := func(n *node) (jetstream.JetStream, *ledger.Ledger) {
		conn, err := nats.Connect(n.address, natsOptions()...)
		rig.Must(t, err)
		t.Cleanup(conn.Close)
		js, err := jetstream.New(conn)
		rig.Must(t, err)
		var records *ledger.Ledger
		rig.Eventually(t, "the ledger", func() (err error) {
			records, err = ledger.Open(ctx, js, "RELSYNC", stream.OpenOptions{Replicas: 3})
			return err
		})
		return js, records
	}
	open(c.nats[0])
	leader := c.natsLeader("KV_RELSYNC_LEDGER")
	follower := c.nats[(slices.Index(c.nats, leader)+1)%3]
	_, writer := open(leader)
	js, reader := open(follower)
	plain, err := js.KeyValue(ctx, "RELSYNC_LEDGER")
	rig.Must(t, err)

	var checkpoint ledger.Checkpoint
	entries := []ledger.Entry{{ID: "a"}}
	write := func(record string) {
		entries[0].Record = []byte(record)
		rig.Must(t, errors.Join(writer.Put(ctx, entries), writer.SetCheckpoint(ctx, &checkpoint)))
	}
	awaitPlain := func(want string) {
		rig.Eventually(t, "a plain read of "+want, func() error {
			entry, err := plain.Get(ctx, "r.a")
			if err == nil && string(entry.Value()) != want {
				err = fmt.Errorf("it gave %s", entry.Value())
			}
			return err
		})
	}
	write("granted")
	c.natsLeader("KV_RELSYNC_LEDGER")
	awaitPlain("granted")
	mend := c.cut(follower, c.routes)
	write("revoked")
	awaitPlain("granted") // the danger is real
	if got, err := reader.Get(ctx, []string{"a"}, checkpoint.Revision); err == nil {
		t.Fatalf("a replica that is cut off gave %s", got[0].Record)
	}
	mend()
	rig.Eventually(t, "the replica to catch up", func() error {
		got, err := reader.Get(ctx, []string{"a"}, checkpoint.Revision)
		if err == nil && string(got[0].Record) != "revoked" {
			t.Fatalf("a replica that is catching up gave %q", got[0].Record)
		}
		return err
	})
}
