package e2e

import (
	"fmt"
	"os/exec"
	"strings"
	"testing"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/relsync/relsync/test/rig"
)

// exercise uses every store, and each way of reading and writing it.
func exercise(r *rig.Rig) {
	r.T.Helper()
	worker := r.Worker()
	events, tuples := []string{rig.Event("created", "unknown-a", `"name":"`+strings.Repeat("x", 15_000)+`"`)}, members("idntgrp-g", "idntusr-", 700)
	for i := range 2500 {
		name := fmt.Sprint(strings.Repeat("n", 60), i)
		events, tuples = append(events, owned("created", name, "x")), append(tuples, owner(name, "x"))
	}
	r.Apply(append(events, rig.Event("created", "idntgrp-g", `"direct_member_ids":`+rig.IDs("idntusr-", 700)))...)
	r.Expect(tuples...)
	r.Run(0, "history", "idntgrp-g")
	r.Run(0, "dlq", "drop", "--all", "--yes")
	r.Run(0, "compact", "--keep", "0s", "--yes")
	worker.Stop()
	r.DeleteStreams("KV_RELSYNC_LEDGER")
	r.Worker()
	r.Apply(owned("created", "last", "x"))
	r.Run(0, "verify")
}

func TestSmallPullsAndMessages(t *testing.T) {
	r := start(t, rig.Options{Stopped: true})
	r.JetStreamConfig, r.NATSConfig = "limits {max_request_batch: 100}", "max_payload: 16384"
	r.StartNATS()
	r.StartSpiceDB()
	exercise(r)
}

func TestARecordTooLargeForNATSIsADeadLetter(t *testing.T) {
	r := startBare(t, "max_payload: 16384")
	r.SetPolicy("resourceTypes: [{name: file, idPrefix: filedoc, attributes: [one, two]}]")
	r.Worker()
	long := strings.Repeat("x", 9000)
	if s := r.Apply(rig.Event("created", "filedoc-a", `"one":"`+long+`"`), rig.Event("updated", "filedoc-a", `"two":"`+long+`"`), rig.Event("deleted", "filedoc-b", "")); s.DeadLetters != 1 {
		t.Errorf("status: %+v", s)
	}
	r.Run(0, "dlq", "show", "3").Has("max_payload")
}

func TestADomainThroughALeafNode(t *testing.T) {
	r, hub, leaf := start(t, rig.Options{Stopped: true}), rig.FreeAddress(t), rig.FreeAddress(t)
	r.JetStreamConfig, r.NATSConfig = "domain: hub", fmt.Sprintf("leafnodes {listen: %q}", hub)
	r.StartNATS()
	r.StartSpiceDB()
	config := fmt.Sprintf("listen: %q\njetstream {store_dir: %q, domain: edge}\nleafnodes {remotes: [{url: \"nats://%s\"}]}", leaf, t.TempDir(), hub)
	rig.Start(t, exec.Command(rig.NATSBinary(t), "-c", r.WriteFile("leaf.conf", config)))
	r.Env = append(r.Env, "RELSYNC_EVENTS_NATS_URL=nats://"+leaf, "RELSYNC_EVENTS_NATS_DOMAIN=hub")
	exercise(r)
	r.Run(0, "publish", "--wait", r.WriteFile("e.json", owned("created", "leaf", "x")))
	r.Run(1, "status", "--nats-domain", "edge").Has("no such deployment")
}

func TestAnAccountThatRequiresSizes(t *testing.T) {
	r := startBare(t, "accounts {hosted {jetstream {max_bytes_required: true, max_file: 100MB}, users: [{user: u, password: p}]}}\nno_auth_user: u")
	r.Run(1, "worker", "--listen", rig.FreeAddress(t)).Has("log.maxBytes")
	r.Run(2, "status", "--log-max-bytes", "100").Has("at least 1MiB")
	r.Env = append(r.Env, "RELSYNC_LOG_MAXBYTES=8MiB")
	exercise(r)
	for _, name := range r.Streams() {
		if config := r.Stream(name).CachedInfo().Config; config.Discard != jetstream.DiscardNew {
			t.Errorf("%s would discard old messages", name)
		}
	}
}

func TestAFullStoreMakesWorkersUnreadyAndLosesNothing(t *testing.T) {
	r := startBare(t, "")
	workers := []*rig.Process{r.Worker("--log-max-bytes", "1MiB"), r.Worker()}
	var tuples []string
	for group := range 12 {
		name := fmt.Sprint("idntgrp-", group)
		r.Publish(rig.Event("created", name, `"direct_member_ids":`+rig.IDs(name[:4]+"usr-"+name[8:]+"x", 900)))
		tuples = append(tuples, members(name, name[:4]+"usr-"+name[8:]+"x", 900)...)
	}
	for _, worker := range workers {
		worker.AwaitHTTP("/readyz", 503, "maximum bytes exceeded")
	}
	workers[0].AwaitHTTP("/metrics", 200, `relsync_store_used_ratio{store="ledger"} 0.9`)
	for range 50 {
		if status, _ := workers[0].Get("/readyz"); status == 200 {
			t.Fatal("a stuck worker was ready")
		}
	}
	r.Worker("--log-max-bytes", "16MiB")
	r.Settle()
	r.Expect(tuples...)
	workers[0].AwaitReady()
}

func TestCommandsThatReadChangeNothing(t *testing.T) {
	r := start(t, rig.Options{})
	worker := r.Worker()
	r.Apply(owned("created", "a", "x"), "{")
	worker.Stop()
	_, err := r.JS.CreateStream(t.Context(), jetstream.StreamConfig{Name: "billing", Subjects: []string{"other.changes.>"}})
	rig.Must(t, err)
	r.DeleteStreams("RELSYNC_JOURNAL")
	streams := r.Streams()
	for _, command := range []string{
		"status", "dlq list", "dlq show 3", "history loadbal-a", "verify", "replay --dry-run", "import --dry-run", "policy history",
		"policy show", "compact --keep 1h --dry-run", "backup file",
	} {
		r.Run(0, append(strings.Fields(command), "--source", "billing", "--log-max-bytes", "1GiB")...)
		r.Run(1, append(strings.Fields(command), "--name", "RELSYNK", "--subject-prefix", "other")...).Has("no such deployment")
	}
	for _, command := range []string{"policy apply --dry-run", "dlq retry --all --dry-run", "who-can loadbalancer_get loadbal-a", "schema --diff", "dlq drop --all --yes", "snapshot"} {
		rig.Start(t, r.Command(append(strings.Fields(command), "--name", "RELSYNK", "--subject-prefix", "another")...)).Wait()
	}
	rig.Must(t, rig.Compare(streams, r.Streams()))
	if config := r.Stream("RELSYNC").CachedInfo().Config; len(config.Sources) > 0 || config.MaxBytes > 0 {
		t.Errorf("the log was changed: %+v", config)
	}
}

func TestAWrongNamespaceFailsAtOnce(t *testing.T) {
	r := start(t, rig.Options{})
	r.Worker()
	r.Apply(owned("created", "a", "x"))
	for _, command := range []string{"verify", "verify --repair", "status --wait", "replay --yes", "snapshot", "worker --listen " + rig.FreeAddress(t)} {
		r.Run(1, append(strings.Fields(command), "--namespace", "wrong")...).Has("in namespace infratographer, not wrong")
	}
}

func TestSettingsOfPermissionsAPI(t *testing.T) {
	r := start(t, rig.Options{})
	r.Worker("--config", r.WriteFile("config.yaml", "tracing: {enabled: true, provider: passthrough}")).AwaitLog("subscribePrefix is not set")
	r.Apply(owned("created", "a", "x"))
}

func TestOTelServiceName(t *testing.T) {
	r := start(t, rig.Options{})
	r.Env = append(r.Env, "OTEL_SERVICE_NAME=authz-sync")
	worker := r.Worker("--tracing", "--tracing-provider", "stdout")
	r.Apply(owned("created", "a", "x"))
	worker.Stop()
	worker.Output().Has(`"authz-sync"`)
}
