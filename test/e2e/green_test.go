//go:build faults

package e2e

import (
	"bytes"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/relsync/relsync/test/rig"
)

// These tests are about the sixth promise: while status --check exits 0, nothing revoked is allowed.

const (
	guardedSchema = `
definition app/user {}
definition app/doc {
	relation viewer: app/user
	relation editor: app/user
	relation banned: app/user
	permission view = (viewer + editor) - banned
}`
	guardedMappings = `
mappings:
  - {name: new, match: {type: new}, resource: {type: app/doc, id: event.subject}, creates: true}
  - {name: gone, match: {type: gone}, resource: {type: app/doc, id: event.subject}, delete: true}
  - {name: share, match: {type: share}, resource: {type: app/doc, id: event.subject}, add: [{relation: viewer, subject: app/user, id: data.who}]}
  - {name: ban, match: {type: ban}, resource: {type: app/doc, id: event.subject}, add: [{relation: banned, subject: app/user, id: data.who}]}
`
	unshareMapping = `  - {name: unshare, match: {type: unshare}, resource: {type: app/doc, id: event.subject}, remove: [{relation: viewer, subject: app/user, id: data.who}]}
`
	editorMappings = `  - {name: hire, match: {type: hire}, resource: {type: app/doc, id: event.subject}, add: [{relation: editor, subject: app/user, id: data.who}]}
  - {name: fire, match: {type: fire}, resource: {type: app/doc, id: event.subject}, remove: [{relation: editor, subject: app/user, id: data.who}]}
  - {name: staff, match: {type: staff}, resource: {type: app/doc, id: event.subject}, set: [{relation: editor, subject: app/user, id: data.who}]}
`
	guardedPolicy = guardedMappings + unshareMapping + editorMappings
)

func startGuarded(t *testing.T) *rig.Rig {
	t.Helper()
	r := start(t, rig.Options{Zed: guardedSchema, Policy: guardedPolicy})
	apply(r, guardedPolicy)
	return r
}

// did is an event about document a.
func did(kind string, users ...string) string {
	return happened(kind, "a", `"who":["`+strings.Join(users, `","`)+`"]`)
}

func onDoc(relation, user string) string { return "app/doc:a#" + relation + "@app/user:" + user }

func awaitAlarm(r *rig.Rig, texts ...string) {
	r.T.Helper()
	awaitCheck(r, 3).Has(texts...)
}

func awaitCheck(r *rig.Rig, want int) (output rig.Output) {
	r.T.Helper()
	rig.Eventually(r.T, "status --check", func() error {
		check := rig.Start(r.T, r.Command("status", "--check"))
		got := check.Wait()
		output = check.Output()
		if got != want {
			return fmt.Errorf("it exits with %d: %s%s", got, output.Stdout, output.Stderr)
		}
		return nil
	})
	return output
}

func TestAReplayKeepsWhatWasDecidedAboutARetiredRelation(t *testing.T) {
	hire := did("hire", "dee", "eve")
	for name, c := range map[string]struct {
		compacts   bool
		revocation string
	}{
		"a remove after a snapshot": {true, did("fire", "dee")},
		"a set after a snapshot":    {true, did("staff", "eve")},
		"a whole log":               {false, did("fire", "dee")},
	} {
		t.Run(name, func(t *testing.T) {
			r := startGuarded(t)
			worker := r.Worker()
			r.Apply(hire)
			if c.compacts {
				r.Run(0, "compact", "--keep", "1ms", "--yes")
			}
			r.Apply(c.revocation, did("share", "kim"))

			withoutEditor := strings.NewReplacer("\trelation editor: app/user\n", "", " + editor", "").Replace(guardedSchema)
			r.WriteFile("policy/schema.zed", withoutEditor)
			apply(r, guardedMappings+unshareMapping, "--prune")
			r.Run(0, "replay", "--yes")
			r.WriteFile("policy/schema.zed", guardedSchema)
			apply(r, guardedPolicy)
			r.Run(0, "verify", "--repair")
			r.Expect(onDoc("viewer", "kim"))

			// The tombstone is there, so the tuple would not pass for another writer's.
			r.Touch(onDoc("editor", "dee"))
			r.Run(3, "verify").Has("extra   " + onDoc("editor", "dee"))
			r.Delete(onDoc("editor", "dee"))
			rebuilds(r, worker)
		})
	}
}

func TestWhatAReplacedWorkerWritesNeverCounts(t *testing.T) {
	r := startGuarded(t)
	worker := r.Worker()
	r.Apply(did("new"), happened("staff", "a", `"who":`+rig.IDs("u", 500)))
	worker.Stop()
	r.DeleteStreams(ledger)

	proxy := r.NewProxy()
	frozen, thaw := make(chan struct{}), make(chan struct{})
	var freeze sync.Once
	var thawedWrites atomic.Int64
	proxy.OnPublish(func(publication rig.Publication) {
		key, isLedger := strings.CutPrefix(publication.Subject, "$KV.RELSYNC_LEDGER.")
		isState := isLedger && strings.Contains(key, ".")
		if isState {
			freeze.Do(func() {
				close(frozen)
				<-thaw
			})
		}
		publication.Forward()
		if isState {
			thawedWrites.Add(1)
		}
	})
	replaced := r.Service(append([]string{"worker"}, proxy.Flags...)...)
	<-frozen
	rig.Must(t, r.Stream("KV_RELSYNC_LEASE").Purge(t.Context()))
	r.Publish(did("gone"))
	successor := r.Worker()
	r.Settle()
	r.Expect()
	close(thaw)
	successor.AwaitLog("a process that had been replaced has written to the ledger")
	successor.Stop()
	replaced.Stop()

	emptySpiceDB(r)
	r.Worker()
	r.Settle()
	r.Run(0, "verify").Has("0 missing, 0 extra")
	r.Expect()
	if thawedWrites.Load() == 0 {
		t.Error("the replaced worker wrote nothing")
	}
}

func TestTheAuditRaisesAnAlarmOnlyForDriftThatWidens(t *testing.T) {
	r := startGuarded(t)
	worker := r.Worker("--verify-every", "100ms")
	r.Apply(did("share", "kim", "lou"), did("unshare", "lou"), did("ban", "mal"))
	r.Run(0, "status", "--check").Has("audit", "no drift")

	r.Delete(onDoc("viewer", "kim"))
	r.Touch(onDoc("viewer", "theirs"))
	worker.AwaitHTTP("/metrics", http.StatusOK, `relsync_verify_findings{kind="missing"} 1`)
	r.Run(0, "status", "--check").Has("1 missing")

	r.Touch(onDoc("viewer", "lou"))
	awaitAlarm(r, "it has "+onDoc("viewer", "lou"), "verify --repair")
	worker.AwaitHTTP("/metrics", http.StatusOK, `relsync_audit_alarm{cause="tuples"} 1`)
	r.Delete(onDoc("viewer", "lou"))
	awaitCheck(r, 0)

	r.Delete(onDoc("banned", "mal"))
	awaitAlarm(r, "it lacks the ban "+onDoc("banned", "mal"))
	r.Run(0, "verify", "--repair").Has("Access is widened by 1 tuple", "+ "+onDoc("viewer", "kim"))
	r.Run(0, "status", "--check")
	r.Expect(onDoc("viewer", "kim"), onDoc("viewer", "theirs"), onDoc("banned", "mal"))
}

func TestTheAuditMendsIfAskedTo(t *testing.T) {
	r := startGuarded(t)
	worker := r.Worker("--verify-every", "100ms", "--verify-repair")
	r.Apply(did("share", "kim"), did("unshare", "kim"), did("ban", "mal"))
	r.Touch(onDoc("viewer", "kim"))
	r.Delete(onDoc("banned", "mal"))
	r.AwaitTuples(onDoc("banned", "mal"))
	worker.AwaitLog("the audit has found drift")
	stored, _ := r.Schema()
	r.WriteSchema(strings.Replace(stored, " - banned", "", 1))
	awaitCheck(r, 0)
}

func TestAWiderSchemaIsAnAlarmAndAnEquivalentOneIsNot(t *testing.T) {
	r := startGuarded(t)
	worker := r.Worker()
	r.Apply(did("ban", "mal"))
	stored, _ := r.Schema()
	r.WriteSchema(strings.Replace(stored, "viewer + editor", "editor + viewer", 1))
	r.Run(0, "verify")
	r.Run(0, "status", "--check")

	r.WriteSchema(strings.Replace(stored, " - banned", "", 1))
	r.Run(3, "status", "--check").Has("permission app/doc#view")
	r.Run(3, "verify").Has("schema  SpiceDB's schema has permission app/doc#view")
	worker.AwaitHTTP("/metrics", http.StatusOK, `relsync_audit_alarm{cause="schema"} 1`)
	r.Run(0, "verify", "--repair")
	r.Run(0, "status", "--check")
}

func TestAnAuditThatKeepsFailingIsAnAlarm(t *testing.T) {
	r := startGuarded(t)
	proxy := r.NewProxy()
	worker := r.Worker(append(proxy.Flags, "--verify-every", "100ms")...)
	r.Apply(did("share", "kim"))
	proxy.OnCall(func(call *rig.Call) error {
		if strings.HasSuffix(call.Method, "/ExportBulkRelationships") {
			return status.Error(codes.PermissionDenied, "no exports")
		}
		return call.Forward()
	})
	awaitAlarm(r, "audits failed")
	proxy.Reset()
	awaitCheck(r, 0)

	worker.Stop()
	r.Worker("--verify-every", "off")
	rig.Eventually(t, "the setting", func() error {
		if out := r.Run(0, "status", "--check", "--json"); !strings.Contains(out.Stdout, `"off": true`) {
			return fmt.Errorf("%s", out.Stdout)
		}
		return nil
	})
}

func TestSpiceDBsOwnBackupLoadedBesideWorkersIsUndone(t *testing.T) {
	// The cursor's page is at the end of its ID.
	for name, pageSuffix := range map[string]string{"on one page": "", "on another page": "7"} {
		t.Run(name, func(t *testing.T) {
			r := startGuarded(t)
			worker := r.Worker("--verify-every", "100ms")
			r.Apply(did("share", "kim"))
			backup, err := r.Export()
			rig.Must(t, err)
			r.Apply(did("unshare", "kim"))
			cursor := slices.IndexFunc(backup, rig.IsOwn)
			backup[cursor] = strings.Replace(backup[cursor], "#", pageSuffix+"#", 1)
			r.Touch(backup...)
			worker.AwaitLog("SpiceDB holds several cursors")
			r.AwaitTuples()
			awaitCheck(r, 0)

			worker.Stop()
			r.Touch(backup...)
			r.Run(3, "verify").Has("cursor  SpiceDB holds several")
			r.Run(0, "verify", "--repair")
			r.Run(0, "verify")
			r.Expect()
		})
	}
}

func TestARefusedBanHoldsBackTheGrantsBesideIt(t *testing.T) {
	r := startGuarded(t)
	worker := r.Worker()
	other := "app/doc:b#viewer@app/user:kim"
	r.Apply(did("share", "mal"), did("ban", "mal"), happened("share", "b", `"who":"kim"`))
	want := r.Tuples()
	worker.Stop()
	emptySpiceDB(r)

	proxy := r.NewProxy()
	proxy.OnCall(func(call *rig.Call) error {
		if call.IsWrite() && bytes.Contains(call.Request, []byte("banned")) {
			return status.Error(codes.InvalidArgument, "not this one")
		}
		return call.Forward()
	})
	r.Worker(proxy.Flags...)
	r.AwaitTuples(other)
	awaitAlarm(r, "the ban "+onDoc("banned", "mal"))
	r.Run(0, "verify", "--repair")
	r.Expect(want...)
	r.Run(0, "status", "--check")
}

func TestPurgedDeadLettersComeBack(t *testing.T) {
	r := startGuarded(t)
	worker := r.Worker()
	r.Apply(happened("unshare", "a", ""))
	rig.Must(t, r.Stream("KV_RELSYNC_DEADLETTERS").Purge(t.Context()))
	worker.AwaitLog("the dead letters are gone")
	if letters := rig.JSON[[]struct{}](r.Run(0, "dlq", "list", "--json")); len(letters) != 1 {
		t.Errorf("there are %d dead letters", len(letters))
	}
}

func TestARebuildEndsOtherWritersGrantsOnAResourceThatWasDeletedMeanwhile(t *testing.T) {
	r := startGuarded(t)
	worker := r.Worker()
	r.Apply(did("new"))
	r.Touch(onDoc("editor", "theirs"))
	worker.Stop()
	r.Publish(did("gone"), did("new"))
	r.DeleteStreams(ledger)
	r.Worker()
	r.Settle()
	r.Expect()
}

func TestAReplayListsALiftedBanBeforeItAsks(t *testing.T) {
	r := startGuarded(t)
	r.Worker()
	r.Apply(did("ban", "mal"), did("share", "kim"), did("unshare", "kim"))
	withoutBans := strings.Replace(guardedMappings, "{type: ban}", "{type: block}", 1)
	apply(r, withoutBans+`  - {name: noise, match: {type: [ban, unshare]}, ignore: true}`)
	r.Run(1, "replay").Has("Access is widened by 2 tuples", "  - "+onDoc("banned", "mal")+"\n  + "+onDoc("viewer", "kim"), "--yes")
	r.Expect(onDoc("banned", "mal"))
	written := rig.JSON[struct{ Widens []string }](r.Run(0, "replay", "--yes", "--json")).Widens
	if want := []string{"- " + onDoc("banned", "mal"), "+ " + onDoc("viewer", "kim")}; !slices.Equal(written, want) {
		t.Errorf("got %q, want %q", written, want)
	}
}

func TestANewerBackupDoesNotUndoWhatCameAfterAnOlderOne(t *testing.T) {
	r := startGuarded(t)
	worker := r.Worker()
	r.Apply(did("share", "kim"))
	r.Run(0, "backup", "older")
	r.Apply(did("new"), did("new"), did("new"))
	r.Run(0, "backup", "newer")
	worker.Stop()
	r.DeleteStreams(r.Streams()...)
	r.Run(0, "restore", "older", "--yes")
	r.Run(0, "replay", "--yes")
	worker = r.Worker()
	r.Apply(did("unshare", "kim"))
	worker.Stop()

	r.DeleteStreams(r.Streams()...)
	r.Run(1, "restore", "newer").Has("after the backup was taken", "--yes")
	r.Run(0, "restore", "newer", "--yes").Has("left as it is")
	r.Service("worker").AwaitHTTP("/readyz", http.StatusServiceUnavailable, "the log was recreated")
	r.Expect()
	r.Run(1, "replay").Has("Access is widened", "+ "+onDoc("viewer", "kim"))
}

func TestARestoredOlderPolicyIsAnAlarmUntilItsEventsAreJudgedAgain(t *testing.T) {
	r := start(t, rig.Options{Zed: guardedSchema, Policy: guardedMappings})
	apply(r, guardedMappings+`  - {name: noise, match: {type: unshare}, ignore: true}`)
	worker := r.Worker()
	r.Apply(did("share", "kim"))
	r.Run(0, "backup", "backup")
	apply(r, guardedPolicy)
	worker.Stop()
	r.DeleteStreams(r.Streams()...)
	emptySpiceDB(r)

	r.Run(1, "restore", "backup").Has("comes back in place of", "+ "+onDoc("viewer", "kim"))
	r.Run(0, "restore", "backup", "--yes")
	r.Worker()
	r.Apply(did("unshare", "kim"))
	r.Run(3, "status", "--check").Has("run relsync policy apply")
	r.Run(0, "compact", "--keep", "1ms", "--yes").Has("an older policy")
	apply(r, guardedPolicy)
	r.Run(3, "status", "--check").Has("run relsync replay")
	r.Run(0, "replay", "--yes")
	r.Expect()
	awaitCheck(r, 0)
}

func TestDriftUnderASubtractedPermissionIsAnAlarm(t *testing.T) {
	r := startGuarded(t)
	r.WriteFile("policy/schema.zed", strings.Replace(guardedSchema, "- banned\n", "- banned\n\tpermission ask = banned - view\n", 1))
	apply(r, guardedPolicy).Has("permission app/doc#view is subtracted")
	r.Worker("--verify-every", "100ms")
	r.Apply(did("unshare", "kim"))
	r.Touch(onDoc("viewer", "kim"))
	awaitAlarm(r, "it has "+onDoc("viewer", "kim"))
}

func TestAMendOfTheSchemaListsWhatItWidensAndSaysWhatBlocksIt(t *testing.T) {
	r := startGuarded(t)
	r.Worker()
	r.Apply(did("share", "kim"))
	stored, _ := r.Schema()
	r.WriteSchema(strings.Replace(stored, "viewer + editor", "editor", 1))
	r.Run(1, "replay").Has("permission app/doc#view may widen access", "--yes")

	r.WriteSchema(strings.Replace(stored, "relation banned", "relation support: app/user\npermission help = support\nrelation banned", 1))
	r.Touch(onDoc("support", "kim"))
	r.Run(1, "verify", "--repair").Has("app/doc#help", "relsync schema --prune")
}

func TestARenameCanBeRepeatedAfterARestoreFromBeforeIt(t *testing.T) {
	r := startGuarded(t)
	worker := r.Worker()
	r.Apply(did("ban", "mal"))
	r.Touch(onDoc("banned", "theirs"))
	r.Run(0, "backup", "backup")
	r.WriteFile("policy/schema.zed", strings.ReplaceAll(guardedSchema, "banned", "blocked"))
	renamed := strings.ReplaceAll(guardedPolicy, "banned", "blocked") + `renames: [{relation: "app/doc#banned", to: blocked}]`
	apply(r, renamed)
	worker.Stop()

	r.DeleteStreams(r.Streams()...)
	r.Run(0, "restore", "backup", "--yes")
	r.Run(0, "replay", "--yes").Has("permission app/doc#view may widen access")
	apply(r, renamed)
	r.Expect(onDoc("blocked", "mal"), onDoc("blocked", "theirs"))
}

func TestARestoredSpiceDBKeepsNothingRevokedUnderNamesThatAreLongGone(t *testing.T) {
	const report = "\ndefinition app/report { relation reader: app/user; }"
	const reportMapping = `  - {name: report, match: {type: report}, resource: {type: app/report, id: event.subject}, set: [{relation: reader, subject: app/user, id: data.who}]}
`
	r := start(t, rig.Options{Zed: guardedSchema + report, Policy: guardedPolicy})
	apply(r, guardedPolicy+reportMapping)
	worker := r.Worker()
	r.Apply(did("report", "kim"), did("hire", "dee"))
	restore := r.BackUpSpiceDB()
	r.Apply(happened("report", "a", `"who":[]`))

	renamedSchema := strings.ReplaceAll(guardedSchema, "editor", "author")
	renamed := strings.ReplaceAll(guardedPolicy, "editor", "author")
	r.WriteFile("policy/schema.zed", renamedSchema)
	apply(r, renamed+`renames: [{relation: "app/doc#editor", to: author}]`)
	r.Apply(did("fire", "dee"))
	r.WriteFile("policy/schema.zed", strings.Replace(renamedSchema, "relation banned", "relation editor: app/user\n\trelation banned", 1))
	apply(r, renamed)
	worker.Stop()

	restore()
	r.Worker()
	r.AwaitTuples()
	awaitCheck(r, 0)
}

func TestAnExpiredGrantStaysEndedIfAnotherToolDropsTheExpiration(t *testing.T) {
	const mapping = `
mappings:
  - {name: share, match: {type: share}, resource: {type: app/doc, id: event.subject}, add: [{relation: viewer, subject: app/user, id: data.who%s}]}`
	expiring := "use expiration\n" + strings.Replace(guardedSchema, "viewer: app/user", "viewer: app/user | app/user with expiration", 1)
	r := start(t, rig.Options{Zed: expiring, Policy: fmt.Sprintf(mapping, ", expires: data.until")})
	r.Run(0, "policy", "apply", "--yes")
	r.Worker()
	r.Apply(happened("share", "a", fmt.Sprintf(`"who":"kim","until":%q`, time.Now().Add(2*time.Second).Format(time.RFC3339))))
	r.AwaitTuples()

	stored, _ := r.Schema()
	r.WriteSchema(strings.Replace(stored, " | app/user with expiration", "", 1))
	r.WriteFile("policy/schema.zed", guardedSchema)
	apply(r, fmt.Sprintf(mapping, ""))
	r.Run(3, "can", "app/user:kim", "view", "app/doc:a")
}

func TestAPolicyDoesNotDropWhatWaitsInTheLogInFavourOfAccess(t *testing.T) {
	const conditions = `  - {name: lend, match: {type: lend}, resource: {type: app/doc, id: event.subject}, add: [{relation: viewer, subject: app/user, id: data.who, expires: data.until}]}
`
	expiring := "use expiration\n" + strings.Replace(guardedSchema, "viewer: app/user", "viewer: app/user | app/user with expiration", 1)
	r := start(t, rig.Options{Zed: expiring, Policy: guardedPolicy})
	apply(r, guardedPolicy+conditions)
	worker := r.Worker()
	r.Apply(did("share", "kim"))
	worker.Stop()
	r.Publish(did("ban", "mal"), happened("lend", "a", `"who":"kim","until":"2020-01-01T00:00:00Z"`))

	retireBans(r)
	r.Run(1, "policy", "apply", "--yes").Has("- "+onDoc("banned", "mal"), "--prune")

	r.WriteFile("policy/schema.zed", guardedSchema)
	apply(r, guardedPolicy)
	r.Worker()
	r.Settle()
	r.Expect(onDoc("banned", "mal"))
}

func TestTheSchemaCommandListsABanThatWaitsInTheLog(t *testing.T) {
	r := start(t, rig.Options{Zed: guardedSchema, Policy: guardedPolicy})
	worker := r.Worker()
	r.Apply(did("share", "mal"))
	worker.Stop()
	r.Publish(did("ban", "mal"))
	retireBans(r)
	r.Run(1, "schema", "--yes").Has("- "+onDoc("banned", "mal"), "--prune")
}

func TestAPolicyThatRetiresBansCanFollowARestoreAtOnce(t *testing.T) {
	r := startGuarded(t)
	worker := r.Worker()
	r.Apply(did("share", "kim"))
	r.Run(0, "backup", "backup")
	r.Apply(did("unshare", "kim"))
	worker.Stop()
	r.DeleteStreams(r.Streams()...)
	r.Run(0, "restore", "backup", "--yes").Has("left as it is")
	retireBans(r)
	r.Run(0, "policy", "apply", "--yes")
}

// retireBans writes a policy without the relation banned.
func retireBans(r *rig.Rig) {
	r.WriteFile("policy/schema.zed", strings.NewReplacer("\trelation banned: app/user\n", "", " - banned", "").Replace(guardedSchema))
	r.SetPolicy(strings.Replace(guardedPolicy, "relation: banned", "relation: editor", 1))
}
