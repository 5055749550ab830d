package e2e

import (
	"encoding/json"
	"fmt"
	"os"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/relsync/relsync/test/rig"
)

func from(source, event string) string {
	return strings.Replace(event, `"source":"test"`, `"source":"`+source+`"`, 1)
}

// badEvents has n events for each of four causes, and then one that leaves kim in a group.
func badEvents(n int) []string {
	events := []string{edit("added", "g", "kim")}
	for i := range n {
		events = append(events, from("docs", rig.Event("document.viewed", fmt.Sprint("loadbal-", i), "")), from("docs", rig.Event("document.shared", fmt.Sprint("loadbal-", i), "")),
			from("disks", volume("created", fmt.Sprint(i), "x")), rig.Event("created", fmt.Sprint("loadbal-", i), fmt.Sprintf(`"owner_id":%d`, 42+i)))
	}
	return append(events, rig.Event("updated", "idntgrp-g", `"direct_member_ids":["idntbot-b"]`))
}

func TestTriageByCause(t *testing.T) {
	r := start(t, rig.Options{})
	worker := r.Worker()
	r.Run(0, "status", "--check", "--wait")
	last := fmt.Sprint(r.Apply(badEvents(75)...).Last)
	r.Run(3, "status", "--check").Has("access is left standing by 1 dead letter")
	causes := rig.JSON[[]struct {
		Cause, Source, Advice string
		Count                 int
	}](r.Run(0, "dlq", "causes", "--json"))
	if len(causes) != 5 || causes[0].Count != 1 || causes[4].Count != 75 || causes[4].Advice == "" {
		t.Fatalf("causes: %+v", causes)
	}
	r.Run(0, "dlq", "list", "--summary").Has("75 × unknown_verb: com.example.document.viewed from docs", "301 dead letters")
	r.Run(0, "dlq", "list", "--reason", "invalid_field").Has("not 42\n")
	for filters, want := range map[string]int{
		"--from docs": 150, "--from d*": 225, "--from docs --from test": 226, "--event-type *.viewed": 75, "--event-type *.viewed --from disks": 0,
		"--reason unknown_verb --reason invalid_field": 225, "--resource loadbal-1 --resource storvol-1": 4, "--cause " + causes[1].Cause: 75,
		"--newer-than 1h --newer-than 1ns": 301,
	} {
		if got := len(rig.JSON[[]letter](r.Run(0, append(strings.Fields("dlq list --json"), strings.Fields(filters)...)...))); got != want {
			t.Errorf("%s selects %d, want %d", filters, got, want)
		}
	}
	r.Run(0, "dlq", "list", "--from", "doks").Has(`no dead letter has the source "doks"; did you mean "docs"?`)
	r.Run(2, "dlq", "drop", "--resource", "", "--yes").Has("--all")

	before := written(r)
	r.Run(0, "dlq", "drop", last, "--dry-run").Has("leaves access standing", "idntusr-kim", "nothing was changed")
	if r.Run(2, "dlq", "drop", last, "--yes", "--note", strings.Repeat("x", 1001)); written(r) != before {
		t.Error("something was written")
	}
	apply(r, wide+volumes)
	r.Run(0, "dlq", "retry", last, "--dry-run").Has("- infratographer/group:idntgrp-g#direct_member@infratographer/user:idntusr-kim")
	r.Run(3, "dlq", "retry", "--from", "d*").Has("225 dead letters: 75 applied, 0 superseded, 150 still failing.\n")
	r.Run(0, "dlq", "drop", last, "--yes", "--note", "sent\nagain").Has("leaves access standing", "1 dead letter: 1 dropped.")
	rebuilds(r, worker)
	r.Run(0, "dlq", "show", last).Has("Dropped by", `sent\nagain`, "idntbot-b", "Left")
	r.Run(0, "dlq", "list", "--dropped").Has("1 dead letter")
	r.Run(0, "history", "idntgrp-g").Has("drop of "+last, ", by ")
	r.Run(0, "status", "--check")
}

func TestStatusCheckSeesAStallAndNoLeader(t *testing.T) {
	r := start(t, rig.Options{})
	proxy := r.NewProxy()
	worker := r.Worker(proxy.Flags...)
	r.Settle()
	proxy.OnCall(func(call *rig.Call) error {
		if call.IsWrite() {
			<-t.Context().Done()
		}
		return call.Forward()
	})
	r.Publish(owned("created", "a", "x"))
	r.Run(3, "status", "--check", "--json").Has("the backlog of 1 event has stalled")
	worker.Signal(syscall.SIGKILL)
	rig.Must(t, r.Stream("KV_RELSYNC_LEASE").Purge(t.Context()))
	r.Run(3, "status", "--check").Has("no worker is active")
}

func TestHelpAndCompletion(t *testing.T) {
	r := start(t, rig.Options{})
	r.Worker()
	r.Apply(from("docs", rig.Event("viewed", "loadbal-a", "")))
	for command, most := range map[string]int{"init": 4, "translate": 7, "can": 16, "dlq list": 19, "worker": 17} {
		if help := r.Run(0, append(strings.Fields(command), "--help")...).Stdout; len(regexp.MustCompile(`(?m)^ +(-\w, )?--`).FindAllString(help, -1)) > most {
			t.Errorf("too many flags:\n%s", help)
		}
	}
	r.Run(0, "help", "settings").Has("--tracing-provider", "--nats-cert")
	for line, offer := range map[string]string{
		"can idntusr-a load": "loadbalancer_get\n", "who-can load": "loadbalancer_get\n", "what-can a b --type ten": "tenant\n",
		"dlq list --reason unk": "unknown_verb\n", "dlq show 2": "2\tunknown_verb loadbal-a\n", "dlq retry --from d": "docs\n", "policy show 1": "1\t",
	} {
		r.Run(0, append([]string{"__complete"}, strings.Fields(line)...)...).Has(offer)
	}
}

func TestANewlineInANameStaysInItsLine(t *testing.T) {
	r := start(t, rig.Options{})
	r.WriteFile("policy/rules.json", `{"type":"ServiceDefinition","name":"s","service":"s","actions":[{"name":"read"}]}
		{"type":"AccessPolicy","name":"x\nforged","target":{"service":"s"},"rules":[{"effect":"deny","conditions":null}]}`)
	r.Run(0, "schema")
	for _, out := range []rig.Output{
		r.Run(3, "can", "a", "read", "b", "--explain"), r.Run(0, "policy", "rules"),
		r.Run(0, "version", "--config", r.WriteFile("c\nforged", `"x\nforged": 1`)), r.Run(2, "version", "--config", "x\nforged"),
		r.Run(1, "publish", "x\nforged"), r.Run(3, "translate", r.WriteFile("e\nforged", "{}")), r.Run(3, "policy", "validate", "x\nforged"),
		r.Run(1, "restore", "x\nforged"), r.Run(1, "backup", "x\nforged/b"),
	} {
		if out.Has(`\nforged`); strings.Contains(out.Stdout+out.Stderr, "\nforged") {
			t.Errorf("a line was forged:\n%s%s", out.Stdout, out.Stderr)
		}
	}
}

func TestTheDashboardAndTheAlertsNameMetricsThatExist(t *testing.T) {
	r := startBare(t, "")
	makeSource(r, jetstream.StreamConfig{})
	worker := r.Worker("--source", "EVENTS", "--verify-every", "100ms")
	api := serveAPI(r, rig.NewIssuer(t)).as("idntusr-kim")
	api.allowed(false, "loadbalancer_get", "loadbal-a")
	request(r, "write", membership("write", "kim", ""))
	_, served := api.server.Get("/metrics")
	dashboard, err := os.ReadFile(example("dashboard.json"))
	if rig.Must(t, err); !json.Valid(dashboard) {
		t.Error("the dashboard is not JSON")
	}
	named := regexp.MustCompile(`\b(relsync|process|go)_\w+`).FindAllString(string(dashboard)+readExample(t, "alerts.yaml"), -1)
	if len(named) < 30 {
		t.Errorf("only these were found: %v", named)
	}
	rig.Eventually(t, "every metric", func() error {
		_, exported := worker.Get("/metrics")
		for _, name := range named {
			if !regexp.MustCompile(`(?m)^` + name + `[ {]`).MatchString(exported + served) {
				return fmt.Errorf("nothing exports %s", name)
			}
		}
		return nil
	})
}
