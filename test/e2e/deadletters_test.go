package e2e

import (
	"bytes"
	"net/http"
	"strings"
	"testing"
	"unicode"

	"github.com/nats-io/nats.go"

	"github.com/relsync/relsync/test/model"
	"github.com/relsync/relsync/test/rig"
)

type letter struct {
	Sequence                         uint64
	Reason, Error, Resource, Outcome string
	Payload                          string
}

func volume(verb, name, tenant string) string {
	return rig.Event(verb, "storvol-"+name, `"owner_id":"tnntten-`+tenant+`"`)
}

func volumeOwner(name, tenant string) string {
	return "volume:storvol-" + name + "#owner@tenant:tnntten-" + tenant
}

// changePolicy does what an operator does: apply the schema, and restart the worker.
func changePolicy(r *rig.Rig, worker *rig.Process, policy string) *rig.Process {
	r.T.Helper()
	r.SetPolicy(policy)
	r.Run(0, "schema", "--yes")
	worker.Stop()
	return r.Worker()
}

func TestDeadLetterTriage(t *testing.T) {
	r := start(t, rig.Options{})
	worker := r.Worker()
	r.Apply(volume("created", "a", "x"), volume("created", "moved", "x"), volume("created", "deleted", "x"), volume("created", "dropped", "x"), "{", owned("created", "good", "x"))
	r.Run(0, "dlq", "list").Has("5 dead letters: 1 malformed, 4 unknown_prefix", "storvol-moved")
	for filter, want := range map[string]int{"--reason=malformed": 1, "--resource=storvol-a": 1, "--type=storvol": 4, "--older-than=1d": 0, "--newer-than=1h": 5, "3": 1} {
		if got := rig.JSON[[]letter](r.Run(0, "dlq", "list", "--json", filter)); len(got) != want {
			t.Errorf("%s: got %+v", filter, got)
		}
	}
	r.Run(2, "dlq", "retry").Has("--all")
	r.Run(1, "dlq", "show", "7").Has("not a dead letter")
	r.Run(3, "dlq", "retry", "2").Has("still failing")
	r.Run(1, "dlq", "drop", "5").Has("--yes")
	r.Run(0, "dlq", "drop", "5", "--yes").Has("dropped")

	worker = changePolicy(r, worker, model.Policy+volumes)
	r.Apply(volume("updated", "moved", "y"), rig.Event("deleted", "storvol-deleted", ""))
	r.Run(0, "dlq", "show", "2").Has(rig.Subject, `"subject":"storvol-a"`, "ignorePrefixes", "+ infratographer/volume:storvol-a#owner")
	for _, args := range [][]string{{"--dry-run"}, {}} {
		r.Expect(owner("good", "x"), volumeOwner("moved", "y"))
		var outcomes []string
		for _, result := range rig.JSON[[]letter](r.Run(3, append([]string{"dlq", "retry", "--all", "--json"}, args...)...)) {
			outcomes = append(outcomes, result.Outcome)
		}
		if got := strings.Join(outcomes, " "); got != "applied superseded superseded still_failing" {
			t.Errorf("%v: got %s", args, got)
		}
	}
	r.Expect(owner("good", "x"), volumeOwner("moved", "y"), volumeOwner("a", "x"))
	r.Run(1, "dlq", "retry", "5").Has("it was dropped")
	worker.AwaitHTTP("/metrics", http.StatusOK, "relsync_dead_letters 1\n")
	r.Run(0, "verify")
	r.Run(0, "history", "storvol-a").Has("create  storvol-a  rejected (unknown_prefix)", "retry of 2  storvol-a  applied", "1 tuple now")
}

func TestMarkersCountOnlyOnRelsyncsOwnSubjects(t *testing.T) {
	r := start(t, rig.Options{})
	r.Worker()
	r.Apply(volume("created", "a", "x"))
	rig.Must(t, r.Conn.Publish("com.infratographer.changes.log.drop", []byte(`{"version":1,"sequence":2,"after":2}`)))
	if s := r.Apply(`{"version":1,"verb":"add","resource":"idntgrp-g","relations":{"direct_member":["idntusr-a"]}}`); s.DeadLetters != 3 {
		t.Errorf("status: %+v", s)
	}
	r.Expect()
}

func TestADeadLetterOfTheMaximumSize(t *testing.T) {
	r := start(t, rig.Options{})
	worker := r.Worker()
	event := rig.Event("created", "storvol-big", `"owner_id":"tnntten-x","pad":""`)
	event = strings.Replace(event, `"pad":"`, `"pad":"`+strings.Repeat("x", 1<<20-len(event)), 1)
	r.Apply(event)
	if got := rig.JSON[letter](r.Run(0, "dlq", "show", "2", "--json")); got.Payload != event {
		t.Errorf("the payload came back with %d of %d bytes", len(got.Payload), len(event))
	}
	changePolicy(r, worker, model.Policy+volumes)
	r.Run(0, "dlq", "retry", "2").Has("applied")
	r.Expect(volumeOwner("big", "x"))
}

func TestControlCharactersNeverReachTheTerminal(t *testing.T) {
	r := start(t, rig.Options{})
	worker := r.Worker("--pretty")
	rig.Must(t, r.Conn.PublishMsg(&nats.Msg{Subject: rig.Subject + "\x1b[2J", Header: nats.Header{"Note": {"\x1b]0;x\a"}}, Data: []byte("\x1b[31m\x9b\u009b\u202e\x7f")}))
	r.Apply(`{"subjectID":"x\u001b[2J\u009b-a\r","eventType":"create"}`)
	var all bytes.Buffer
	for _, args := range []string{"list", "list --json", "show --all", "show --all --json"} {
		all.WriteString(r.Run(0, append([]string{"dlq"}, strings.Fields(args)...)...).Stdout)
	}
	all.WriteString(r.Run(3, "dlq", "retry", "--all").Stdout + strings.ReplaceAll(worker.Stderr.String(), "\t", " "))
	if i := bytes.IndexFunc(all.Bytes(), func(r rune) bool { return r != '\n' && !unicode.IsPrint(r) }); i >= 0 || !strings.Contains(all.String(), `\x1b[31m`) {
		t.Errorf("at byte %d of:\n%q", i, all.String())
	}
}

func TestMetricsAndSpans(t *testing.T) {
	r := start(t, rig.Options{})
	worker := r.Worker("--tracing", "--tracing-provider", "stdout", "--verify-every", "100ms")
	standby := r.Worker()
	const traceID = "4bf92f3577b34da6a3ce929d0e0e4736"
	event := strings.Replace(owned("created", "a", "x"), "{", `{"traceparent":"00-`+traceID+`-00f067aa0ba902b7-01",`, 1)
	r.Apply(event, event, "{")
	r.Delete(owner("a", "x"))
	for _, line := range []string{
		"relsync_leader 1", "relsync_lag_events 0", "relsync_lag_seconds 0", "relsync_dead_letters 1", "relsync_batch_events_sum 4", "relsync_write_duration_seconds_count",
		`relsync_events_total{outcome="skipped",reason="duplicate"} 1`, `relsync_verify_findings{kind="missing"} 1`,
	} {
		worker.AwaitHTTP("/metrics", http.StatusOK, line)
	}
	standby.AwaitHTTP("/metrics", http.StatusOK, "relsync_leader 0")
	standby.AwaitHTTP("/livez", http.StatusOK, "ok")
	if worker.Stop(); !strings.Contains(worker.Stdout.String(), `"Links":[{"SpanContext":{"TraceID":"`+traceID) {
		t.Errorf("no span is linked to the event's trace:\n%s", worker.Stdout.String())
	}
	if strings.Contains(worker.Stderr.String(), rig.Key) {
		t.Error("the key is in the log")
	}
}
