package e2e

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/relsync/relsync/test/model"
	"github.com/relsync/relsync/test/oracle"
	"github.com/relsync/relsync/test/rig"
)

// The wide policy has the action loadbalancer_delete and the type bot, and the model's has neither.
var wide = oracle.Policy(true)

func roleEvent(verb string, actions ...string) string {
	return rig.Event(verb, "permrv2-r", `"owner_id":"tnntten-x","actions":["loadbalancer_`+strings.Join(actions, `","loadbalancer_`)+`"]`)
}

func bind(verb, more string) string {
	return rig.Event(verb, "permrbn-b", `"resource_id":"tnntten-x","role_id":"permrv2-r","subject_ids":["idntusr-kim"]`+more)
}

// expectActions checks what kim may do on the tenant.
func expectActions(r *rig.Rig, want ...string) {
	r.T.Helper()
	var got []string
	for _, tuple := range r.Tuples() {
		if action, found := strings.CutSuffix(tuple, "_rel@user:*"); found && strings.HasPrefix(tuple, "rolev2:permrv2-r#") {
			got = append(got, strings.TrimPrefix(action, "rolev2:permrv2-r#loadbalancer_"))
		}
	}
	rig.Must(r.T, rig.Compare(want, got))
}

func apply(r *rig.Rig, policy string, flags ...string) rig.Output {
	r.T.Helper()
	r.SetPolicy(policy)
	return r.Run(0, append([]string{"policy", "apply", "--yes"}, flags...)...)
}

// retirements are the two ways to take something out of the policy, with its tuples.
var retirements = map[string]func(r *rig.Rig, worker *rig.Process, policy string) *rig.Process{
	"apply": func(r *rig.Rig, worker *rig.Process, policy string) *rig.Process {
		apply(r, policy, "--prune")
		return worker
	},
	"restart": func(r *rig.Rig, worker *rig.Process, policy string) *rig.Process {
		r.SetPolicy(policy)
		r.Run(0, "schema", "--yes", "--prune")
		worker.Stop()
		worker = r.Worker()
		r.Settle()
		return worker
	},
}

// rebuilds loses SpiceDB, and then the ledger with it, and wants the same tuples and dead letters each time.
func rebuilds(r *rig.Rig, worker *rig.Process) *rig.Process {
	r.T.Helper()
	r.Settle()
	r.Run(0, "verify")
	want, letters := r.Tuples(), r.Run(0, "dlq", "list", "--json").Stdout
	for _, lost := range [][]string{nil, {"KV_RELSYNC_LEDGER", "KV_RELSYNC_DEADLETTERS", "RELSYNC_JOURNAL"}} {
		worker.Stop()
		r.DeleteStreams(lost...)
		emptySpiceDB(r)
		worker = r.Worker()
		r.Settle()
		r.Expect(want...)
		r.Run(0, "verify")
		if got := r.Run(0, "dlq", "list", "--json").Stdout; got != letters {
			r.T.Errorf("the dead letters were:\n%s\nand are:\n%s", letters, got)
		}
	}
	return worker
}

func TestARetiredActionGivesNothingBack(t *testing.T) {
	for name, retire := range retirements {
		t.Run(name, func(t *testing.T) {
			r := start(t, rig.Options{Policy: wide})
			worker := r.Worker()
			r.Apply(roleEvent("created", "get", "update"), bind("created", ""), roleEvent("updated", "get", "delete"))
			worker = retire(r, worker, model.Policy)
			expectActions(r, "get")
			worker = rebuilds(r, worker)
			expectReplay(r, counts{}, "--yes")
			// What was pruned stays gone when the policy is rolled back.
			worker = retire(r, worker, wide)
			r.Apply(rig.Event("updated", "permrv2-r", `"owner_id":"tnntten-x"`))
			rebuilds(r, worker)
			expectActions(r, "get")
		})
	}
}

func TestAPruneOutlastsARollBack(t *testing.T) {
	for name, retire := range retirements {
		t.Run(name, func(t *testing.T) {
			r := start(t, rig.Options{Policy: wide})
			worker := r.Worker()
			r.Apply(roleEvent("created", "get", "delete"), rig.Event("created", "idntgrp-g", `"direct_member_ids":`+rig.IDs("idntbot-", 200)))
			worker = retire(r, retire(r, worker, model.Policy), wide)
			r.Apply(rig.Event("updated", "permrv2-r", `"owner_id":"tnntten-x"`))
			rebuilds(r, worker)
			expectActions(r, "get")
			// A remap is the operator's way to have them back, and says so.
			r.Run(1, "replay").Has("+ infratographer/group:idntgrp-g#direct_member@infratographer/bot:", "would add 202 tuples")
		})
	}
}

func TestARemapKeepsWhatThePolicyCanStillHold(t *testing.T) {
	r := start(t, rig.Options{Policy: wide + volumes})
	worker := r.Worker()
	r.Apply(roleEvent("created", "get", "delete"), bind("created", ""), roleEvent("updated", "get"), volume("created", "a", "x"),
		rig.Event("created", "idntgrp-g", `"direct_member_ids":["idntusr-kim","idntbot-x"]`), rig.Event("updated", "idntgrp-g", `"direct_member_ids":["idntusr-lou","idntbot-x"]`))
	all := r.Tuples()
	worker.Stop()
	r.SetPolicy(model.Policy)
	worker = r.Worker()
	r.Settle()
	r.Run(0, "verify", "--repair")
	r.Run(1, "replay").Has("event 5 about storvol-a would become a dead letter (unknown_prefix)", "no room for 2 tuples", "--prune")
	expectReplay(r, counts{Foreign: 2}, "--yes")
	r.Expect(all...)
	expectReplay(r, counts{Remove: 2}, "--yes", "--prune")
	r.Expect(slices.DeleteFunc(all, func(tuple string) bool {
		return strings.Contains(tuple, "idntbot") || strings.Contains(tuple, "storvol")
	})...)
	worker.Stop()
	before := written(r)
	if expectReplay(r, counts{}, "--yes"); written(r) != before {
		t.Error("a second remap wrote something")
	}
	rig.Must(t, r.JS.DeleteStream(t.Context(), "OBJ_RELSYNC_SNAPSHOTS"))
	rebuilds(r, r.Worker())
}

func TestARetiredSpecifierCoversNothing(t *testing.T) {
	const env = "specifiers: [{key: env, values: [prod, dev]}]\n"
	for name, narrower := range map[string]string{"value": strings.Replace(env, ", dev", "", 1), "key": strings.Replace(env, "env", "zone", 1), "all": ""} {
		t.Run(name, func(t *testing.T) {
			r := start(t, rig.Options{Policy: model.Policy + env})
			worker := r.Worker()
			r.Apply(roleEvent("created", "get"), bind("created", ""), bind("updated", `,"specifiers":{"env":"dev"}`))
			r.Run(0, "can", "idntusr-kim", "loadbalancer_get", "tnntten-x", "--with", "env=dev")
			worker = retirements["restart"](r, worker, model.Policy+narrower)
			for _, args := range [][]string{{"verify", "--repair"}, {"replay", "--yes"}} {
				r.Run(0, args...)
				r.Apply(rig.Event("updated", "permrbn-b", `"resource_id":"tnntten-x"`))
				r.Run(3, "can", "idntusr-kim", "loadbalancer_get", "tnntten-x")
			}
			rebuilds(r, worker)
			if r.Run(3, "can", "idntusr-kim", "loadbalancer_get", "tnntten-x"); name == "value" {
				r.Run(3, "can", "idntusr-kim", "loadbalancer_get", "tnntten-x", "--with", "env=prod")
			}
		})
	}
}

func TestCommandsFollowTheLogAndSayIfTheirFilesDiffer(t *testing.T) {
	r := start(t, rig.Options{Policy: model.Policy + volumes})
	r.Worker()
	r.Apply(volume("created", "a", "x"), owned("created", "a", "x"), roleEvent("created", "delete"))
	r.Delete(owner("a", "x"))
	r.SetPolicy(wide)
	const notice = "differ from the policy in the log"
	r.Run(0, "verify", "--repair").Has(notice)
	r.Expect(volumeOwner("a", "x"), owner("a", "x"))
	r.Run(3, "dlq", "retry", "4", "--dry-run").Has("still failing", notice)
	for _, args := range []string{"status", "history storvol-a", "who-can loadbalancer_get loadbal-a", "import --dry-run", "schema --diff"} {
		r.Run(0, strings.Fields(args)...).Has(notice)
	}
	r.Env = append(r.Env, "RELSYNC_POLICY=")
	for _, args := range []string{"verify", "replay --yes", "policy validate", "schema", "schema --dry-run", "who-can loadbalancer_get loadbal-a"} {
		r.Run(0, strings.Fields(args)...)
	}
	r.Run(0, "translate", r.WriteFile("e.json", volume("created", "b", "x"))).Has("volume:storvol-b#owner")
	r.Worker()
}

func TestPolicyApply(t *testing.T) {
	r := start(t, rig.Options{Stopped: true})
	r.StartNATS()
	r.StartSpiceDB()
	if r.Run(0, "policy", "apply", "--dry-run").Has("+ definition infratographer/tenant"); len(r.Streams()) > 0 {
		t.Errorf("a dry run made %v", r.Streams())
	}
	r.Run(1, "policy", "apply").Has("--yes")
	apply(r, model.Policy).Has("Applied policy")
	workers := []*rig.Process{r.Worker(), r.Worker()}
	r.Apply(volume("created", "a", "x"), "{")

	r.SetPolicy("resourceTyps: []")
	r.Run(3, "policy", "apply", "--yes").Has("policy.yaml:1:1")
	r.SetPolicy(model.Policy + volumes)
	r.Run(0, "policy", "apply", "--dry-run").Has("+ definition infratographer/volume", "~ file policy.yaml", "dead letter 2 about storvol-a would now be applied")
	r.Expect()
	apply(r, model.Policy+volumes, "--retry").Has("2  storvol-a  applied")
	r.Expect(volumeOwner("a", "x"))
	status := r.Settle()
	for _, worker := range workers {
		worker.AwaitHTTP("/metrics", http.StatusOK, fmt.Sprint("relsync_policy_sequence ", status.Policy.Sequence))
	}
	r.Run(0, "policy", "apply").Has("up to date")

	// A stale pod rolls nothing back, nor does its schema job.
	r.SetPolicy(model.Policy)
	workers[0].Stop()
	r.Worker().AwaitLog("differ from the policy in the log")
	r.Run(0, "schema", "--yes", "--prune").Has("up to date")
	r.Run(1, "schema", "--yes", "--prune", "--nats-url", rig.FreeAddress(t)).Has("cannot be read from the log")
	r.Run(1, "can", "idntusr-a", "loadbalancer_get", "loadbal-a", "--nats-url", rig.FreeAddress(t)).Has("cannot be read from the log")
	expectReplay(r, counts{}, "--yes")
	if now := r.Apply(volume("created", "b", "x")); now.Policy != status.Policy || !now.Policy.Applied {
		t.Errorf("the policy went from %+v to %+v", status.Policy, now.Policy)
	}

	r.Run(1, "policy", "apply", "--yes").Has("- infratographer/volume:storvol-b#owner", "--prune")
	if plan := rig.JSON[struct{ Remove, Sequence int }](apply(r, model.Policy, "--prune", "--json")); plan.Remove != 2 || plan.Sequence == 0 {
		t.Errorf("got %+v", plan)
	}
	r.Expect()
	if versions := rig.JSON[[]struct{ Digest string }](r.Run(0, "policy", "history", "--json")); len(versions) != 3 || versions[0] != versions[2] {
		t.Errorf("got %+v", versions)
	}
	shown := r.Run(0, "policy", "show", fmt.Sprint(status.Policy.Sequence)).Has("idPrefix: storvol").Stdout
	r.Run(0, "policy", "validate", r.WriteFile("shown.yaml", shown))
	r.Run(1, "policy", "show", "2").Has("no policy at sequence 2")
}

func TestAWorkerWithTheSameFilesGetsAheadOfAnApply(t *testing.T) {
	r := start(t, rig.Options{})
	proxy, reached, overtaken := r.NewProxy(), make(chan struct{}), make(chan struct{})
	reach := sync.OnceFunc(func() { close(reached) })
	proxy.OnPublish(func(message rig.Publication) {
		if strings.HasSuffix(message.Subject, ".log.policy") {
			reach()
			<-overtaken
		}
		message.Forward()
	})
	process := rig.Start(t, r.Command(append(proxy.Flags, "policy", "apply", "--yes")...))
	<-reached
	r.Worker()
	r.Settle()
	close(overtaken)
	if status := process.Wait(); status != 0 || !r.Settle().Policy.Applied {
		t.Errorf("status %d: %s", status, process.Stderr.String())
	}
}

func TestABacklogPassesASchemaThatHasMovedOn(t *testing.T) {
	r := start(t, rig.Options{Policy: wide + volumes})
	apply(r, wide+volumes)
	r.Publish(volume("updated", "a", "x"), roleEvent("created", "get", "delete"), rig.Event("deleted", "storvol-b", ""), rig.Event("deleted", "idntbot-b", ""))
	apply(r, model.Policy)
	worker := r.Worker()
	if status := r.Settle(); status.DeadLetters != 0 {
		t.Errorf("status: %+v", status)
	}
	expectActions(r, "get")
	rebuilds(r, worker)
}

func TestARestoreBringsNoOldSchemaBack(t *testing.T) {
	r := start(t, rig.Options{})
	apply(r, wide)
	worker := r.Worker()
	r.Apply(roleEvent("created", "get", "delete"))
	restore := r.BackUpSpiceDB()
	apply(r, strings.ReplaceAll(model.Policy, "inheritAllActions: true", "inheritAllActions: false")+volumes, "--prune")
	worker.Stop()
	restore()
	r.Worker()
	r.Settle()
	expectActions(r, "get")
	r.Run(0, "schema", "--diff").Has("up to date")
}

func TestAPolicyLargerThanAMessage(t *testing.T) {
	r := start(t, rig.Options{})
	random := rand.New(rand.NewPCG(1, 1))
	for i := range 3 {
		var noise strings.Builder
		for noise.Len() < 900_000 {
			fmt.Fprintf(&noise, "# %x\n", random.Uint64())
		}
		r.WriteFile(fmt.Sprint("policy/large", i, ".yaml"), noise.String())
	}
	apply(r, model.Policy)
	r.Env = append(r.Env, "RELSYNC_POLICY=")
	worker := r.Worker()
	if status := r.Apply(owned("created", "a", "x")); status.Last < 4 || len(r.Run(0, "policy", "show").Stdout) < 2_700_000 {
		t.Errorf("status: %+v", status)
	}
	r.Run(0, "compact", "--keep", "0s", "--yes")
	rebuilds(r, worker)
	r.Expect(owner("a", "x"))
}

func TestDevAppliesAPolicyWhenItIsSaved(t *testing.T) {
	r := offline(t)
	r.SetPolicy(model.Policy)
	dev := startDev(t, r, "--policy", "policy")
	r.Run(3, "publish", "--wait", r.WriteFile("e.json", volume("created", "a", "x")))
	r.SetPolicy(model.Policy + volumes)
	dev.AwaitLog("1 dead letter would now get through")
	r.SetPolicy("resourceTypes: [")
	dev.AwaitLog("the last good one stays")
	r.Run(0, "dlq", "retry", "--all")
	r.Run(0, "history", "storvol-a").Has("1 tuple now")
	// A file that was saved too soon loses nothing.
	r.SetPolicy(model.Policy)
	dev.AwaitLog("no room for 1 tuple")
	rig.Must(t, os.WriteFile(filepath.Join(r.Dir, "policy", "more.yaml"), []byte(volumes), 0o644))
	rig.Eventually(t, "the fourth policy", func() error {
		if len(r.Run(0, "policy", "history").Lines()) < 5 {
			return errors.New("it is not in the log")
		}
		return nil
	})
	r.Run(0, "history", "storvol-a").Has("1 tuple now")
	r.Run(0, "verify")
}
