package e2e

import (
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/relsync/relsync/test/rig"
)

func example(path string) string { return filepath.Join(rig.Root(), "examples", path) }

// offline returns a rig with no servers and no settings, as a new user has.
func offline(t *testing.T) *rig.Rig {
	t.Helper()
	r := start(t, rig.Options{Stopped: true})
	r.Dir = t.TempDir()
	r.Env = []string{"TMPDIR=" + r.Dir}
	return r
}

// startDev runs dev on ports of its own, so that tests can run side by side.
func startDev(t *testing.T, r *rig.Rig, args ...string) *rig.Process {
	t.Helper()
	dev := r.Service(append([]string{"dev", "--nats-url", r.NATSAddress, "--spicedb-endpoint", r.SpiceDBAddress}, args...)...)
	dev.AwaitLog("relsync dev is ready")
	return dev
}

func TestDevOnceEqualsTranslateAndLeavesNothing(t *testing.T) {
	r := offline(t)
	policy, events := example("quickstart/policy"), example("quickstart/events.jsonl")
	live := r.Run(3, "dev", "--once", "--policy", policy, "--events", events).Has("events.jsonl:11: dead letter 12 (invalid_subject)")
	translated := r.Run(3, "translate", "--policy", policy, events).Has("events.jsonl:11: rejected (invalid_subject)",
		"infratographer/loadbalancer:loadbal-beta#owner@infratographer/tenant:tnntten-labs\n")
	if live.Stdout != translated.Stdout {
		t.Errorf("dev printed:\n%stranslate printed:\n%s", live.Stdout, translated.Stdout)
	}
	if left, err := os.ReadDir(r.Dir); err != nil || len(left) > 0 {
		t.Errorf("left behind: %v, %v", left, err)
	}
}

func TestDevKeepsItsLogAndSettings(t *testing.T) {
	r := offline(t)
	dev := startDev(t, r, "--policy", example("quickstart/policy"), "--events", example("quickstart/events.jsonl"))
	r.Run(0, "can", "idntusr-bo", "loadbalancer_get", "loadbal-web")
	r.Run(3, "can", "idntusr-bo", "loadbalancer_get", "loadbal-beta")
	r.Run(0, "publish", "--wait", r.WriteFile("leave.json", rig.Event("removed", "idntgrp-oncall", `"member_ids":["idntusr-bo"]`)))
	r.Run(1, "dev").Has("already running")
	if dev.Stop() != 0 {
		t.Errorf("dev did not stop cleanly: %s", dev.Stderr.String())
	}
	startDev(t, r)
	r.Run(0, "can", "idntusr-ada", "loadbalancer_get", "loadbal-web")
	r.Run(3, "can", "idntusr-bo", "loadbalancer_get", "loadbal-web")
	if s := r.Settle(); s.Applied != 15 || s.DeadLetters != 1 {
		t.Errorf("status: %+v", s)
	}
}

func TestClearErrors(t *testing.T) {
	r := offline(t)
	policy := example("quickstart/policy")
	taken, err := net.Listen("tcp", "127.0.0.1:0")
	rig.Must(t, err)
	defer func() { _ = taken.Close() }()
	r.Run(1, "dev", "--policy", policy, "--nats-url", taken.Addr().String()).Has(taken.Addr().String(), "already in use", "--nats-url")
	r.Run(2, "dev", "--policy", policy, "--nats-url", "0.0.0.0:4222").Has("loopback only")
	r.Run(2, "stats").Has(`did you mean "status"`)
	r.Run(2, "can", "too", "few").Has("Usage:")
	r.Run(2, "translate", "-").Has("--policy")
	r.Run(2, "schema", "--dry-run", "--diff")
	r.Run(1, "translate", "--policy", policy, r.WriteFile("cut.json", "[\n {\"id\":\n")).Has("cut.json:2:")
	r.Run(3, "policy", "validate", r.WriteFile("p.yaml", "resourceTyps: []\n")).Has(`p.yaml:1:1: error: unknown key "resourceTyps"`, `"resourceTypes"`)
	r.Run(0, "policy", "validate", policy, "--config", r.WriteFile("c.yaml", "crdb: {host: h}\nspicedb: {endpont: x}\n")).
		Has(`no use for crdb.host, spicedb.endpont (did you mean "endpoint"?)`)
	if out := r.Run(1, "status", "--nats-url", "nats://user:hunter2@"+rig.FreeAddress(t)); strings.Contains(out.Stderr, "hunter2") {
		t.Errorf("the password shows: %s", out.Stderr)
	}
}
