package e2e

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/relsync/relsync/internal/decisions/access"
	"github.com/relsync/relsync/test/oracle"
	"github.com/relsync/relsync/test/rig"
)

func exampleOptions(t *testing.T, name string) rig.Options {
	t.Helper()
	return rig.Options{Policy: readExample(t, name+"/mappings.yaml"), Zed: readExample(t, name+"/schema.zed")}
}

func startDocuments(t *testing.T) (*rig.Rig, *rig.Process) {
	t.Helper()
	r := start(t, exampleOptions(t, "documents"))
	worker := r.Worker()
	r.Run(0, "publish", "--wait", example("documents/events.jsonl"))
	return r, worker
}

// happened is a CloudEvent of a producer that knows nothing of relsync.
func happened(kind, subject, data string) string {
	return strings.Replace(rig.Event(kind, subject, data), "com.example.", "", 1)
}

func shared(document, email, more string) string {
	return happened("document.shared", document, fmt.Sprintf(`"shares":[{"email":%q,"level":"view"%s}]`, email, more))
}

func TestInitWritesAPolicyThatWorks(t *testing.T) {
	r := offline(t)
	for folder, flags := range map[string][]string{"sample": nil, "own": {"--schema", example("documents/schema.zed")}} {
		r.Run(0, append([]string{"init", folder}, flags...)...)
		r.Run(0, "policy", "validate", folder).Has("0 warnings")
		r.Run(0, "policy", "test", folder).Has(" 0 failed")
		r.Run(0, "dev", "--once", "--policy", folder, "--events", folder+"/events.jsonl").Has("team:")
	}
	r.Run(1, "init", "sample").Has("is there already")
	r.WriteFile("sample/more.yaml", `tests: [{name: wrong, events: events.jsonl, denied: ["document:plan#view@user:bob@example.com"], tuples: []}]`)
	r.Run(3, "policy", "test", "sample").Has("FAIL  wrong", "expected denied, found allowed", "team:eng", "expected no such tuple", "2 passed, 1 failed")
	for _, name := range []string{"documents", "tables"} {
		r.Run(0, "policy", "test", example(name))
	}
}

func TestTranslateExplains(t *testing.T) {
	r := offline(t)
	r.Run(0, "translate", "--explain", "--policy", example("documents"), example("documents/events.jsonl")).
		Has("mapping joiners", `add[0].id: data.email → "bob@example.com"`, "+ team:eng#member@user:bob=40example=2Ecom", "skipped (ignored)")
	r.Run(0, "translate", "--explain", "--policy", example("quickstart/policy"), r.WriteFile("e.json", rig.Event("created", "loadbal-a", `"owner":"tnntten-x"`))).Has("warning", `"owner"`, "owner_id")
	r.Run(3, "translate", "--policy", example("quickstart/policy"), r.WriteFile("e.json", rig.Event("created", "loadbal-a", `"name":"`+strings.Repeat("x", 1<<20)+`"`))).Has("too_large")
	nested := strings.Replace(oracle.Policy(false), "relation: owner,", "relation: owner, fields: [owner.id],", 1)
	r.Run(0, "policy", "validate", r.WriteFile("nested.yaml", nested)).Has("nested JSON")
}

func TestAnOwnSchemaFromEventsToAnswers(t *testing.T) {
	r, worker := startDocuments(t)
	r.Run(0, "can", "user:bob@example.com", "view", "document:plan", "--explain").Has("folder:1042", "team:eng")
	r.Run(3, "can", "user:mal@example.net", "view", "document:3f2b8c1e-7d54-4a0b-9e61-5c8a2f0d4b97", "--explain").Has("banned")
	r.Run(3, "can", "user:eve@example.org", "edit", "document:plan")
	r.Run(0, "can", "user:eve@example.org", "edit", "document:plan", "--context", `{"ip":"10.0.0.1"}`)
	r.Run(0, "who-can", "edit", "document:plan").Has("user:ann@example.com")
	r.Run(0, "what-can", "user:dee@example.org", "view").Has("document:plan")
	r.Run(0, "history", "document:plan").Has("document.unshared", "- document:plan#editor@user:fay=40example=2Eorg")

	r.Apply(happened("document.locked", "plan", `"email":"bob@example.com"`), happened("document.locked", "plan", `"email":"ann@example.com"`),
		happened("document.unshared", "plan", `"emails":["dee@example.org"]`), shared("plan", "ann@example.com", ""))
	r.Run(0, "dlq", "show", "18").Has("unmapped", "docs/mappings.md")
	locks := "  - {name: locks, match: {type: document.locked}, resource: {type: document, id: event.subject}, add: [{relation: banned, subject: user, id: data.email}]}\n"
	apply(r, readExample(t, "documents/mappings.yaml")+locks, "--retry").Has("applied")
	r.Run(3, "can", "user:bob@example.com", "view", "document:plan")
	r.Run(0, "snapshot")
	expectReplay(r, counts{}, "--yes")
	rebuilds(r, worker)
}

func TestAdoptingASpiceDBChangesNoTuple(t *testing.T) {
	options := exampleOptions(t, "documents")
	r := start(t, options)
	r.WriteSchema(options.Zed + "definition invoice { relation payer: user; }")
	theirs := []string{"document:old#banned@user:bob", "document:old#viewer@user:*", "invoice:1#payer@user:ann", "team:eng#member@user:ann"}
	r.Touch(theirs...)
	worker := r.Service("worker")
	worker.AwaitHTTP("/readyz", 503, "relsync schema --definitions")
	schema, _ := r.Schema()
	r.WriteSchema(schema + "\n" + r.Run(0, "schema", "--definitions").Stdout)
	worker.AwaitReady()
	r.Settle()
	r.Run(0, "verify").Has("3 foreign")
	r.Run(0, "import").Has("Imported 3 tuples")
	r.Run(0, "replay", "--yes", "--prune")
	r.Expect(theirs...)
	r.Run(0, "schema", "--diff").Has("up to date")
	r.Apply(happened("UserDeleted", "-", `"email":"bob"`), happened("UserDeleted", "-", `"email":"ann"`))
	r.Expect(theirs[:3]...)
}

func TestMessagesWithNoEnvelopeOnASubjectOfTheirOwn(t *testing.T) {
	r := start(t, rig.Options{Zed: oracle.SharingSchema, Policy: `mappings:
  - {name: m, match: {natsSubject: "hr.*"}, resource: {type: tenant, id: "nats.subject.split('.')[1]"}, set: [{relation: member, subject: user, id: data.staff}]}`})
	r.Worker("--log-subject", "hr.>")
	_, err := r.JS.Publish(t.Context(), "hr.eng", []byte(`{"staff":[1,"ann"]}`))
	rig.Must(t, err)
	r.Run(0, "publish", "--wait", "--nats-subject", "hr.ops", r.WriteFile("ops.json", `{"staff":"bob"}`))
	r.Expect("tenant:eng#member@user:1", "tenant:eng#member@user:ann", "tenant:ops#member@user:bob")
}

func TestADeleteThatIsMappedLaterReachesEarlierTuples(t *testing.T) {
	before, _, _ := strings.Cut(oracle.SharingPolicy, "  - {name: hired")
	r := start(t, rig.Options{Zed: oracle.SharingSchema, Policy: before})
	worker := r.Worker()
	r.Apply(happened("tenant.member.add", "-", `"id":"t","users":["ann","bob"]`))
	apply(r, oracle.SharingPolicy)
	r.Apply(happened("user.deleted", "-", `"id":"ann"`))
	r.Expect("tenant:t#member@user:bob")
	rebuilds(r, worker)
}

func TestMappingsWithAnExclusionKeepThePromises(t *testing.T) {
	r := start(t, rig.Options{Zed: oracle.SharingSchema, Policy: oracle.SharingPolicy, SpiceDBFlags: []string{"--write-relationships-max-updates-per-call", "100"}})
	r.Run(0, "schema")
	service, audit, worker := oracle.NewSharing(1), r.StartAudit(), r.Worker()
	audit.Truth = service
	for i := range 300 * scale {
		event := service.Next()
		if audit.ExpectAny(r.Send(nil, []byte(event.JSON)), event.Bad, event.Apply); i%100 == 50 {
			event = service.Large()
			audit.ExpectAny(r.Send(nil, []byte(event.JSON)), false, event.Apply)
			r.Settle()
			r.Run(3, "dlq", "retry", "--all")
		}
	}
	audit.Finish(r)
	expectReplay(r, counts{}, "--yes")
	crossCheck(t, r.Decider())
	rebuilds(r, worker)
}

// crossCheck wants the check, its explanation and both lookups to agree.
func crossCheck(t *testing.T, decider *access.Decider) {
	t.Helper()
	for i := range 6 * 4 {
		q := access.Question{Subject: fmt.Sprintf("user:u%d@x", i/4), Action: "view", Resource: "document:" + []string{"d0", "d1", "d2", "large"}[i%4]}
		decision, err := decider.Explain(t.Context(), q)
		rig.Must(t, err)
		resources, err := decider.WhatCan(t.Context(), q, "", "")
		rig.Must(t, err)
		subjects, err := decider.WhoCan(t.Context(), q, "")
		rig.Must(t, err)
		if slices.Contains(resources, q.Resource) != decision.Allowed || slices.Contains(subjects, q.Subject) != decision.Allowed || decision.Path == nil {
			t.Errorf("%+v: allowed is %v, what-can gives %v, and who-can %v", q, decision.Allowed, resources, subjects)
		}
	}
}

func TestAttributeRulesBesideAnOwnSchema(t *testing.T) {
	r := start(t, rig.Options{Zed: oracle.SharingSchema, Policy: oracle.SharingPolicy +
		"  - {name: labels, match: {type: labelled}, resource: {type: document, id: data.id}, attributes: {level: data.labels.level}}\n"})
	r.WriteFile("policy/rules.json", `{"type":"ServiceDefinition","name":"docs","service":"docs","actions":[{"name":"view"}]}
		{"type":"AccessPolicy","name":"secrets","target":{"service":"docs"},"rules":[{"effect":"deny","conditions":{"equal":[{"resource_attribute":"level"},{"string":"secret"}]}}]}`)
	r.Worker()
	for id, level := range map[string]string{"a": "secret", "b": "open"} {
		data, _ := json.Marshal(map[string]string{"level": level})
		r.Apply(happened("document.viewer.add", "-", `"id":"`+id+`","users":["ann"]`), happened("labelled", "-", `"id":"`+id+`","labels":`+string(data)))
	}
	r.Run(3, "can", "user:ann", "view", "document:a", "--explain").Has("secrets")
	if got := r.Run(0, "what-can", "user:ann", "view").Stdout; got != "document:b\n" {
		t.Error(got)
	}
}
