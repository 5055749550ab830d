package e2e

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/stores/stream"
	"github.com/relsync/relsync/policy"
	"github.com/relsync/relsync/test/rig"
)

const pollEvery = 20 * time.Millisecond

// newLeanRig leaves it to the test to start the servers.
func newLeanRig(t *testing.T) *rig.Rig {
	t.Helper()
	t.Parallel()
	return rig.New(t, rig.Options{Lean: true, Stopped: true})
}

// startNATS starts NATS with some settings, and no SpiceDB.
func startNATS(t *testing.T, config string) *rig.Rig {
	t.Helper()
	r := newLeanRig(t)
	r.NATSConfig = config
	r.StartNATS()
	return r
}

// usersWithout lets anyone do anything, but denies one subject to the user limited, whose password is p.
func usersWithout(subject string) string {
	return fmt.Sprintf("authorization {users: [{user: u, password: p}, "+
		"{user: limited, password: p, permissions {publish {deny: [%q]}}}]}\nno_auth_user: u", subject)
}

// awaitNATSLog waits until NATS has logged some text so many times.
func awaitNATSLog(r *rig.Rig, text string, times int) {
	r.T.Helper()
	rig.Eventually(r.T, "NATS to log "+text, func() error {
		log, err := os.ReadFile(filepath.Join(r.Dir, "nats.log"))
		if err == nil && strings.Count(string(log), text) < times {
			return errors.New(string(log))
		}
		return err
	})
}

// reloadMaxPayload changes the limit of a running server, which does not tell its clients.
func reloadMaxPayload(r *rig.Rig, limit int) {
	r.T.Helper()
	config, err := os.ReadFile(filepath.Join(r.Dir, "nats.conf"))
	rig.Must(r.T, err)
	others := regexp.MustCompile(`max_payload: \d+`).ReplaceAllString(string(config), "")
	r.WriteFile("nats.conf", fmt.Sprint(others, "\nmax_payload: ", limit))
	r.NATS.Signal(syscall.SIGHUP)
	awaitNATSLog(r, fmt.Sprint("Reloaded: max_payload = ", limit), 1)
}

func TestAProgramsWorkerCopesWithALoweredMaxPayload(t *testing.T) {
	r := start(t, rig.Options{})
	files, err := policy.Load(filepath.Join(r.Dir, "policy"))
	rig.Must(t, err)
	programsConn := r.Conn
	worker := newPublicWorker(r, dialPublicClient(r), files)
	r.Conn = nil
	r.ConnectNATS()
	runPublicWorker(t, worker)
	r.Apply(owned("created", "a", "x"))

	reloadMaxPayload(r, 16384)
	r.Apply(rig.Event("created", "idntgrp-g", `"direct_member_ids":`+rig.IDs("idntusr-", 900)))
	r.Expect(append(members("idntgrp-g", "idntusr-", 900), owner("a", "x"))...)
	if !programsConn.IsClosed() || worker.Live() != nil {
		t.Errorf("the first connection is %s; live: %v", programsConn.Status(), worker.Live())
	}
}

func TestServicesReplaceAConnectionThatWasClosedForGood(t *testing.T) {
	admin, worker := startAPI(t)
	r := admin.Rig
	console, address := r.Console()
	visitor := r.Visitor(address)
	admin.newRole("tnntten-top", "before", "loadbalancer_get")

	// Each of the three soon sends more than this.
	reloadMaxPayload(r, 8)
	awaitNATSLog(r, "maximum payload exceeded", 3)
	worker.AwaitLog("made a new one")
	r.NATS.Stop()
	r.StartNATS()

	r.Apply(owned("created", "after", "top"), "{")
	rig.Eventually(t, "the console", func() error {
		response, err := visitor.Get("http://" + console.Address + "/")
		if err != nil {
			return err
		}
		defer func() { _ = response.Body.Close() }()
		page, err := io.ReadAll(response.Body)
		if !strings.Contains(string(page), fmt.Sprint("/", worker.PID())) {
			return errors.Join(err, errors.New(string(page)))
		}
		return nil
	})
	admin.newRole("tnntten-top", "after", "loadbalancer_get")
}

func TestAConnectionThatTheProgramClosedStaysClosed(t *testing.T) {
	r := startNATS(t, usersWithout("secret"))
	conn, err := nats.Connect("limited:p@"+r.NATSAddress, nats.ErrorHandler(func(*nats.Conn, *nats.Subscription, error) {}))
	rig.Must(t, err)
	link, err := deployment.NewLink(conn, "")
	rig.Must(t, err)
	// This leaves the connection with a last error.
	rig.Must(t, conn.Publish("secret", nil))
	rig.Must(t, conn.Flush())
	conn.Close()
	if !link.Conn().IsClosed() {
		t.Error("the link has made a new connection")
	}
}

func TestAFullAccountIsAnAlarmUntilItHasRoom(t *testing.T) {
	r := startNATS(t, "accounts {hosted {jetstream {max_file: 2MB}, users: [{user: u, password: p}, "+
		`{user: limited, password: p, permissions {publish {deny: ["$JS.API.INFO"]}}}]}}`+"\nno_auth_user: u")
	r.StartSpiceDB()
	worker := r.Worker()
	r.Apply(owned("created", "a", "x"))
	_, err := r.JS.CreateStream(t.Context(), jetstream.StreamConfig{Name: "OTHER"})
	for err == nil {
		account, infoErr := r.JS.AccountInfo(t.Context())
		rig.Must(t, infoErr)
		if account.Limits.MaxStore-int64(account.Store) < 50_000 {
			break
		}
		_, err = r.JS.Publish(t.Context(), "OTHER", make([]byte, 30_000))
	}
	rig.Must(t, err)
	r.Run(3, "status", "--check").Has("account's storage is full", "raise the account's limit")
	worker.AwaitHTTP("/readyz", 503, "account's storage is full")
	worker.AwaitHTTP("/metrics", 200, `relsync_store_used_ratio{store="account"} 0.9`)

	if said := r.Run(0, "status", "--check", "--nats-url", "limited:p@"+r.NATSAddress).Stderr; said != "" {
		t.Errorf("a user who may not ask was told: %s", said)
	}
	r.DeleteStreams("OTHER")
	r.Run(0, "status", "--check")
	worker.AwaitReady()
}

func TestAUserWhoMayNotAskAboutTheAccountAsksOnceAndDoesNotWait(t *testing.T) {
	r := startNATS(t, usersWithout("$JS.API.INFO"))
	var denials atomic.Int64
	conn, err := nats.Connect("limited:p@"+r.NATSAddress, nats.ErrorHandler(func(*nats.Conn, *nats.Subscription, error) { denials.Add(1) }))
	rig.Must(t, err)
	defer conn.Close()
	js, err := deployment.JetStream(conn, "")
	rig.Must(t, err)
	started := time.Now()
	for range 10 {
		stream.Foreign(js, "ANY").AccountStorage(t.Context(), jetstream.StreamConfig{})
	}
	if took := time.Since(started); took >= time.Second || denials.Load() > 1 {
		t.Errorf("%d denials in %s", denials.Load(), took)
	}
}

func TestASealedLogIsAnAlarm(t *testing.T) {
	r := start(t, rig.Options{})
	worker := r.Worker()
	r.Apply(owned("created", "a", "x"))
	config := r.Stream("RELSYNC").CachedInfo().Config
	config.Sealed = true
	_, err := r.JS.UpdateStream(t.Context(), config)
	rig.Must(t, err)
	r.Run(3, "status", "--check").Has("is sealed")

	worker.Stop()
	r.Run(0, "backup", "file")
	r.DeleteStreams("RELSYNC")
	r.Run(0, "restore", "file", "--yes")
	r.Worker()
	r.Apply(owned("created", "b", "x"))
	r.Expect(owner("a", "x"), owner("b", "x"))
}
