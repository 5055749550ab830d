//go:build postgres

package e2e

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"
	"go.uber.org/zap/zaptest/observer"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/worker"
	"github.com/relsync/relsync/test/rig"
)

// impatientWorker runs in the test's process, with a watchdog that waits only three seconds.
type impatientWorker struct {
	*worker.Worker
	logs  *observer.ObservedLogs
	stop  context.CancelFunc
	ended chan error
}

// startImpatientWorker calls onLog in the goroutine that logs, which it may block.
func startImpatientWorker(r *rig.Rig, natsAddress string, onLog func(message string)) *impatientWorker {
	r.T.Helper()
	conn, err := nats.Connect(natsAddress)
	rig.Must(r.T, err)
	r.T.Cleanup(conn.Close)
	link, err := deployment.NewLink(conn, "")
	rig.Must(r.T, err)
	core, logs := observer.New(zap.InfoLevel)
	w := &impatientWorker{logs: logs, ended: make(chan error, 1)}
	w.Worker, err = worker.New(worker.Config{
		NATS:          link,
		SpiceDB:       dialPublicClient(r).Internal().Current(),
		Name:          names.DefaultName,
		SubjectPrefix: names.DefaultPrefix,
		Instance:      "impatient",
		Patience:      3 * time.Second,
		Logger: zap.New(core, zap.Hooks(func(entry zapcore.Entry) error {
			onLog(entry.Message)
			return nil
		})),
	})
	rig.Must(r.T, err)
	var ctx context.Context
	ctx, w.stop = context.WithCancel(r.T.Context())
	go func() { w.ended <- w.Run(ctx) }()
	return w
}

func TestALeaderThatHangsGivesWayAndCanBeStopped(t *testing.T) {
	r := start(t, rig.Options{})
	first := r.Worker()
	r.Apply(owned("created", "first", "x"))
	first.Stop()
	hangs := make(chan struct{})
	stuck := startImpatientWorker(r, r.NATSAddress, func(message string) {
		if message == "active" {
			close(hangs)
			<-t.Context().Done()
		}
	})
	<-hangs
	r.Worker()
	r.Apply(owned("created", "a", "x"))
	if err := stuck.Ready(); err == nil {
		t.Error("the worker that hangs is ready")
	}
	rig.Eventually(t, "the worker to ask for a restart", func() error {
		if stuck.Live() == nil {
			return errors.New("it is live")
		}
		return nil
	})
	stuck.stop()
	if err := <-stuck.ended; err == nil || !strings.Contains(err.Error(), "restart") {
		t.Errorf("it ended with %v", err)
	}
}

func TestALongRebuildAndAnIdleLeaderKeepTheLease(t *testing.T) {
	r := start(t, rig.Options{})
	first := r.Worker()
	events, want := creating(0, 13_000)
	r.Apply(events...)
	first.Stop()
	r.DeleteStreams("KV_RELSYNC_LEDGER")

	// The rebuild then writes the ledger for far longer than the patience, and SpiceDB not at all.
	proxy := r.NewProxy()
	var writes atomic.Int64
	proxy.OnPublish(func(publication rig.Publication) {
		if strings.HasPrefix(publication.Subject, "$KV.RELSYNC_LEDGER.") && writes.Add(1)%100 == 0 {
			time.Sleep(45 * time.Millisecond)
		}
		publication.Forward()
	})
	active := make(chan time.Time, 10)
	started := time.Now()
	w := startImpatientWorker(r, proxy.Flags[3], func(message string) {
		if message == "active" {
			active <- time.Now()
		}
	})
	t.Logf("the rebuild took %s", (<-active).Sub(started))
	select {
	case <-active:
		t.Error("the idle worker started again")
	case <-time.After(7 * time.Second):
	}
	if trouble := w.logs.FilterLevelExact(zap.WarnLevel).All(); len(trouble) > 0 || w.Live() != nil {
		t.Errorf("live: %v; logged: %v", w.Live(), trouble)
	}
	r.Expect(want...)
}

// stallInImport relays one connection to SpiceDB, until it is part of the way through an import.
func stallInImport(r *rig.Rig) (address string, stalled <-chan struct{}) {
	// This is more than SpiceDB and Postgres buffer, so the gate has been inserted by then.
	const bytesOfImport = 250_000
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	rig.Must(r.T, err)
	r.T.Cleanup(func() { _ = listener.Close() })
	server, err := net.Dial("tcp", r.SpiceDBAddress)
	rig.Must(r.T, err)
	done := make(chan struct{})
	go func() {
		defer func() { _ = server.Close() }()
		client, err := listener.Accept()
		if err != nil {
			return
		}
		defer func() { _ = client.Close() }()
		go func() { _, _ = io.Copy(client, server) }()
		buffer := make([]byte, 64<<10)
		for announced := false; !announced && err == nil; {
			var n int
			n, err = client.Read(buffer)
			announced = bytes.Contains(buffer[:n], []byte("/importing/"))
			_, _ = server.Write(buffer[:n])
		}
		_, _ = io.CopyN(server, client, bytesOfImport)
		close(done)
		<-r.T.Context().Done()
	}()
	return listener.Addr().String(), done
}

func TestAWorkerThatFreezesInAnImportIsReplacedInTime(t *testing.T) {
	r := start(t, rig.Options{Postgres: rig.StartPostgres(t)})
	events, want := creating(0, 4900)
	r.Publish(events...)
	address, stalled := stallInImport(r)
	frozen := r.Service("worker", "--spicedb-endpoint", address)
	<-stalled
	frozen.Signal(syscall.SIGSTOP)
	frozenAt := time.Now()
	r.Service("worker").AwaitLog(`"active"`)
	took := time.Since(frozenAt)
	t.Logf("the takeover took %s", took)
	if took > 10*time.Second {
		t.Error("that is longer than promised")
	}
	r.Settle()
	r.Expect(want...)
}

func TestADatabaseThatIsTooSlowForImportsIsStillFilled(t *testing.T) {
	r := start(t, rig.Options{})
	events, want := creating(0, 3000)
	r.Publish(events...)
	proxy := r.NewProxy()
	proxy.OnCall(func(call *rig.Call) error {
		if strings.HasSuffix(call.Method, "ImportBulkRelationships") {
			<-t.Context().Done()
			return t.Context().Err()
		}
		return call.Forward()
	})
	r.Worker(proxy.Flags...)
	r.Settle()
	r.Expect(want...)
}

func TestReadsOfAReplicatedStreamThroughALeafNode(t *testing.T) {
	hub := rig.FreeAddress(t)
	routes := []string{rig.FreeAddress(t), rig.FreeAddress(t), rig.FreeAddress(t)}
	member := func(i int) string {
		return fmt.Sprintf("max_payload: 16384\nserver_name: n%d\ncluster {name: hub, listen: %q, routes: [\"nats://%s\", \"nats://%s\"]}",
			i, routes[i], routes[(i+1)%3], routes[(i+2)%3])
	}
	r := newLeanRig(t)
	r.JetStreamConfig = "domain: hub"
	for i := 1; i < len(routes); i++ {
		config := fmt.Sprintf("%s\nlisten: %q\njetstream {store_dir: %q, domain: hub}", member(i), rig.FreeAddress(t), filepath.Join(r.Dir, fmt.Sprint("n", i)))
		rig.Start(t, exec.Command(rig.NATSBinary(t), "-c", r.WriteFile(fmt.Sprint("n", i, ".conf"), config)))
	}
	r.NATSConfig = fmt.Sprintf("%s\nleafnodes {listen: %q}", member(0), hub)
	r.StartNATS()
	compareReads(joinHub(r, hub, "max_payload: 16384"), 3)
}

// No request tells of the server's own limit, but at that limit the lease cannot be renewed either.
func TestAFullServerIsAnAlarm(t *testing.T) {
	r := newLeanRig(t)
	r.JetStreamConfig = "max_file_store: 2MB"
	r.StartNATS()
	r.StartSpiceDB()
	w := r.Worker()
	_, err := r.JS.CreateStream(t.Context(), jetstream.StreamConfig{Name: "OTHER"})
	rig.Must(t, err)
	for err == nil {
		_, err = r.JS.Publish(t.Context(), "OTHER", make([]byte, 300_000))
	}
	w.AwaitHTTP("/readyz", 503, "insufficient resources")
	r.Run(3, "status", "--check").Has("no worker is active")
	w.AwaitHTTP("/livez", 200, "ok")
}
