package e2e

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	v1 "github.com/authzed/authzed-go/proto/authzed/api/v1"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/relsync/relsync/test/model"
	"github.com/relsync/relsync/test/rig"
)

const pagesSchema = `use expiration
definition user {}
definition page {
	relation viewer: user
	relation guest: user
	relation muted: user
	relation banned: user
	permission view = viewer - banned
	permission print = view
}
`

const pagesMappings = `mappings:
  - {name: views, match: {type: viewed}, resource: {type: page, id: event.subject}, add: [{relation: viewer, subject: user, id: data.id}]}
`

func pages(oldAndNew ...string) string { return strings.NewReplacer(oldAndNew...).Replace(pagesSchema) }

func widePages() string { return pages("viewer - banned", "viewer + guest") }

func startPages(t *testing.T, zed string) *rig.Rig {
	t.Helper()
	return start(t, rig.Options{Zed: zed, Policy: pagesMappings})
}

func applyPages(r *rig.Rig, status int, zed string, flags ...string) rig.Output {
	r.T.Helper()
	r.WriteFile("policy/schema.zed", zed)
	return r.Run(status, append([]string{"policy", "apply", "--yes"}, flags...)...)
}

// viewsPage asks SpiceDB itself. It may be called from any goroutine.
func viewsPage(r *rig.Rig, user string) bool {
	response, err := r.Client.CheckPermission(r.T.Context(), &v1.CheckPermissionRequest{
		Consistency: rig.Newest(),
		Resource:    &v1.ObjectReference{ObjectType: "page", ObjectId: "p"},
		Permission:  "view",
		Subject:     &v1.SubjectReference{Object: &v1.ObjectReference{ObjectType: "user", ObjectId: user}},
	})
	if err != nil {
		r.T.Error(err)
	}
	return response.GetPermissionship() == v1.CheckPermissionResponse_PERMISSIONSHIP_HAS_PERMISSION
}

// neverViews returns a proxy that fails the test if a user may view the page after any write.
func neverViews(r *rig.Rig, user string) *rig.Proxy {
	proxy := r.NewProxy()
	proxy.OnCall(func(call *rig.Call) error {
		err := call.Forward()
		if strings.Contains(call.Method, "/Write") && viewsPage(r, user) {
			r.T.Errorf("%s may view the page after %s", user, call.Method)
		}
		return err
	})
	return proxy
}

// touchExpired writes tuples that have expired, as another writer would. The namespace is cut from their types.
func touchExpired(r *rig.Rig, namespace string, tuples ...string) {
	r.T.Helper()
	for chunk := range slices.Chunk(tuples, 1000) {
		updates := rig.Updates(v1.RelationshipUpdate_OPERATION_TOUCH, chunk...)
		for _, update := range updates {
			stored := update.GetRelationship()
			stored.OptionalExpiresAt = timestamppb.New(time.Now().Add(-time.Minute))
			stored.Resource.ObjectType = strings.TrimPrefix(stored.GetResource().GetObjectType(), namespace)
			stored.Subject.Object.ObjectType = strings.TrimPrefix(stored.GetSubject().GetObject().GetObjectType(), namespace)
		}
		_, err := r.Client.WriteRelationships(r.T.Context(), &v1.WriteRelationshipsRequest{Updates: updates})
		rig.Must(r.T, err)
	}
}

func expiringPages() string { return pages("viewer: user", "viewer: user | user with expiration") }

// expectExpiryToOutlastItsSchema runs a command whole, and then killed after each of its first writes to SpiceDB.
func expectExpiryToOutlastItsSchema(r *rig.Rig, kills int, command ...string) {
	command = append(command, "--yes")
	for kill := range kills + 1 {
		r.WriteFile("policy/schema.zed", expiringPages())
		r.Run(0, command...)
		r.Touch("page:p#viewer@user:ann")
		touchExpired(r, rig.Namespace, "page:p#viewer@user:eve")
		r.WriteFile("policy/schema.zed", pagesSchema)
		if kill > 0 {
			process, _ := r.KillAt(kill, func(what string) bool { return strings.Contains(what, "/Write") }, command...)
			if process.Wait(); viewsPage(r, "eve") {
				r.T.Errorf("eve may view the page after write %d", kill)
			}
		}
		out := r.Run(0, slices.Concat(command, neverViews(r, "eve").Flags)...)
		if kill == 0 {
			out.Has("The expired tuples of page#viewer for user go")
		}
		if viewsPage(r, "eve") || !viewsPage(r, "ann") {
			r.T.Errorf("the answers are wrong after a kill at write %d", kill)
		}
		if stored, _ := r.Schema(); strings.Contains(stored, "expiration") || strings.Contains(stored, "nil") {
			r.T.Errorf("the schema is:\n%s", stored)
		}
	}
}

func TestAnExpiredGrantStaysEndedWhenItsRelationLosesExpiration(t *testing.T) {
	for _, command := range []string{"policy apply", "schema"} {
		t.Run(command, func(t *testing.T) {
			expectExpiryToOutlastItsSchema(startPages(t, pagesSchema), 1, strings.Fields(command)...)
		})
	}
}

func TestAnExpiredGrantDoesNotComeBackWithItsRelation(t *testing.T) {
	r := startPages(t, pagesSchema)
	applyPages(r, 0, pages("guest: user", "guest: user with expiration"))
	touchExpired(r, rig.Namespace, "page:p#guest@user:eve")
	applyPages(r, 0, pages("relation guest: user", ""))
	if applyPages(r, 0, widePages()); viewsPage(r, "eve") {
		t.Error("eve is a guest again")
	}
}

func TestAnExpiredBindingStaysEndedWithoutExpiringBindings(t *testing.T) {
	r := start(t, rig.Options{Policy: model.Policy + "\n---\nexpiringBindings: true\n"})
	r.Worker()
	expiry := time.Now().Add(2 * time.Second).Truncate(time.Second)
	r.Apply(roleEvent("created", "get"), bind("created", fmt.Sprintf(`,"expires_at":%q`, expiry.Format(time.RFC3339))))
	time.Sleep(time.Until(expiry))
	apply(r, model.Policy).Has("The expired tuples of infratographer/tenant#grant")
	r.Run(3, "can", "idntusr-kim", "loadbalancer_get", "tnntten-x")
	r.Run(0, "verify")
}

func TestAPlanNamesWhatWidensAccess(t *testing.T) {
	r := startPages(t, pagesSchema)
	applyPages(r, 0, pagesSchema)
	r.Worker()
	r.Touch("page:p#banned@user:bob")
	r.Apply(happened("invited", "p", `"id":"cy"`))
	r.SetPolicy(pagesMappings + strings.NewReplacer("mappings:\n", "", "views", "guests", "viewed", "invited").Replace(pagesMappings))
	out := applyPages(r, 0, pages(" - banned", "", "relation banned: user", ""), "--dry-run", "--prune", "--retry", "--json")
	out.Has("permission page#view may widen access\n", "page#print may widen access, through permission page#view", "Access is widened by 2 tuples")
	type impact struct {
		Permission string
		Direct     bool
		MayWiden   bool `json:"may_widen"`
	}
	plan := rig.JSON[struct {
		Permissions []impact
		Widens      []string
	}](out)
	if !slices.Equal(plan.Permissions, []impact{{"view", true, true}, {"print", false, true}}) ||
		!slices.Equal(plan.Widens, []string{"- page:p#banned@user:bob", "+ page:p#viewer@user:cy"}) {
		t.Errorf("got %+v", plan)
	}
	r.WriteSchema(widePages() + r.Run(0, "schema", "--definitions").Stdout)
	changes := rig.JSON[[]struct{ Permissions []impact }](r.Run(0, "schema", "--diff", "--json"))
	if len(changes) != 1 || !slices.Equal(changes[0].Permissions, []impact{{"view", true, false}, {"print", false, false}}) {
		t.Errorf("got %+v", changes)
	}
}

// holdFirst holds up the first call of a method, before it is made or after, until release is called.
func holdFirst(r *rig.Rig, method string, answered bool) (proxy *rig.Proxy, reached <-chan struct{}, release func()) {
	held, released := make(chan struct{}), make(chan struct{})
	release = sync.OnceFunc(func() { close(released) })
	proxy = r.NewProxy()
	r.T.Cleanup(release)
	var taken atomic.Bool
	proxy.OnCall(func(call *rig.Call) error {
		if !strings.HasSuffix(call.Method, method) || taken.Swap(true) {
			return call.Forward()
		}
		forward := sync.OnceValue(call.Forward)
		if answered {
			_ = forward()
		}
		close(held)
		<-released
		return forward()
	})
	return proxy, held, release
}

func TestASlowWriterLeavesTheNewestSchema(t *testing.T) {
	for _, command := range []string{"policy apply", "schema"} {
		for method, message := range map[string]string{"ReadSchema": "nothing was changed: another policy", "WriteSchema": "another policy"} {
			t.Run(command+" at "+method, func(t *testing.T) {
				r := startPages(t, pagesSchema)
				r.Worker()
				r.Settle()
				r.WriteFile("policy/schema.zed", widePages())
				proxy, reached, release := holdFirst(r, method, method == "ReadSchema")
				slow := rig.Start(t, r.Command(slices.Concat(strings.Fields(command), proxy.Flags, []string{"--yes"})...))
				<-reached
				applyPages(r, 0, pages("viewer - banned", "viewer - banned - muted"))
				if release(); slow.Wait() != 1 {
					t.Error("the slow writer succeeded")
				}
				slow.Output().Has(message)
				r.Run(0, "schema", "--diff").Has("up to date")
			})
		}
	}
}

func TestAFrozenWorkerLeavesTheNewestSchema(t *testing.T) {
	r := startPages(t, widePages())
	proxy, reached, release := holdFirst(r, "WriteSchema", false)
	worker := r.Service(append([]string{"worker"}, proxy.Flags...)...)
	<-reached
	applyPages(r, 0, pagesSchema)
	release()
	worker.AwaitReady()
	r.Run(0, "schema", "--diff").Has("up to date")
}

func TestARepairBringsTheSchemaBackAfterARestore(t *testing.T) {
	for _, command := range []string{"verify --repair", "replay --yes"} {
		t.Run(command, func(t *testing.T) {
			r := startPages(t, pagesSchema)
			applyPages(r, 0, strings.Replace(widePages(), "viewer: user", "viewer: user | user with expiration", 1))
			worker := r.Worker()
			r.Settle()
			restore := r.BackUpSpiceDB()
			applyPages(r, 0, pagesSchema)
			r.Apply(happened("viewed", "p", `"id":"ann"`))
			worker.Stop()
			restore()
			touchExpired(r, rig.Namespace, "page:p#viewer@user:eve")
			r.Run(0, append(strings.Fields(command), neverViews(r, "eve").Flags...)...)
			r.Run(0, "schema", "--diff").Has("up to date")
			r.Expect("page:p#viewer@user:ann")
		})
	}
}

func TestARepairMendsASchemaThatAReplayLeavesAhead(t *testing.T) {
	r := startPages(t, pagesSchema)
	r.Worker()
	r.Apply(happened("viewed", "p", `"id":"ann"`))
	r.Touch("page:p#guest@user:gus")
	r.WriteFile("policy/schema.zed", widePages())
	r.Run(0, "schema", "--yes")
	r.WriteFile("policy/schema.zed", pagesSchema)
	if r.Run(0, "replay", "--yes"); !viewsPage(r, "gus") {
		t.Error("the replay has overwritten the schema")
	}
	r.Delete("page:p#viewer@user:ann")
	if r.Run(0, "verify", "--repair"); viewsPage(r, "gus") {
		t.Error("the repair has left the wider schema")
	}

	// Once a policy is applied, a surplus goes too, unless it has tuples. No tuple differs here.
	applyPages(r, 0, pagesSchema)
	own := r.Run(0, "schema", "--definitions").Stdout
	r.WriteSchema(strings.Replace(widePages(), "guest: user", "guest: user | user:*", 1) + own)
	r.Touch("page:q#guest@user:*")
	if r.Run(0, "replay", "--yes"); viewsPage(r, "gus") {
		t.Error("a blocked surplus has kept the wider permission")
	}
	r.Delete("page:q#guest@user:*")
	r.Run(0, "replay", "--yes")
	r.Run(0, "schema", "--diff").Has("up to date")
}

func TestTwoDeploymentsBothRefillAnEmptiedSpiceDB(t *testing.T) {
	notes := strings.NewReplacer("page", "note")
	for name, options := range map[string]rig.Options{"types": {}, "zed": {Zed: pagesSchema, Policy: pagesMappings}} {
		t.Run(name, func(t *testing.T) {
			r := start(t, options)
			second := []string{"--name", "SECOND", "--subject-prefix", "second", "--namespace", "second"}
			event := owned("created", "a", "x")
			if options.Zed != "" {
				event = happened("viewed", "p", `"id":"ann"`)
				r.WriteFile("second/schema.zed", notes.Replace(pagesSchema))
				r.WriteFile("second/policy.yaml", notes.Replace(pagesMappings))
				second = append(second, "--policy", "second")
			}
			on := func(command ...string) []string { return append(command, second...) }
			first := r.Worker()
			r.Apply(event)
			other := r.Service(on("worker")...)
			other.AwaitHTTP("/readyz", 503, "run relsync schema")
			r.Run(0, on("schema")...)
			other.AwaitReady()
			r.Run(0, on("status", "--wait")...)
			want := r.Tuples()
			first.Stop()
			other.Stop()
			emptySpiceDB(r)

			// Both find SpiceDB empty, and the slower write would drop what the faster has put back.
			proxy, reached, release := holdFirst(r, "WriteSchema", false)
			r.Service(append([]string{"worker"}, proxy.Flags...)...)
			<-reached
			r.Worker(second...)
			release()
			r.AwaitTuples(want...)
			// A deployment with no tuples can lose its part that way, and puts it back for its next event.
			r.Run(0, on("publish", "--wait", r.WriteFile("event.json", event))...)
			r.Run(0, "schema", "--diff").Has("up to date")
			r.Run(0, on("schema", "--diff")...).Has("up to date")
		})
	}
}

func TestARelationBecomesAPermissionAndBack(t *testing.T) {
	r := startPages(t, pagesSchema)
	applyPages(r, 0, pagesSchema)
	worker := r.Worker()
	r.Apply(happened("viewed", "p", `"id":"ann"`), happened("viewed", "p", `"id":"bob"`))
	r.Touch("page:p#banned@user:bob", "page:p#muted@user:bob")
	worker.Stop()
	asPermission := pages("relation banned: user", "permission banned = muted")
	applyPages(r, 1, asPermission).Has("--prune")

	// A worker starts on the schema that an interrupted apply has left.
	process, _ := r.KillAt(1, func(what string) bool { return strings.HasSuffix(what, ".log.policy") }, "policy", "apply", "--yes", "--prune")
	process.Wait()
	proxy := neverViews(r, "bob")
	r.Worker(proxy.Flags...)
	applyPages(r, 0, asPermission, append(proxy.Flags, "--prune")...)
	r.Expect("page:p#muted@user:bob", "page:p#viewer@user:ann", "page:p#viewer@user:bob")
	r.Run(0, "schema", "--diff").Has("up to date")
	r.Run(0, "verify")

	applyPages(r, 0, pagesSchema).Has("page#view may widen access")
	r.Run(0, "schema", "--diff").Has("up to date")
}

func TestAPlanRefusesWhatSpiceDBWould(t *testing.T) {
	const caveat = "caveat during(day int, hour int) { day > hour }\n"
	stored := pages("guest: user", "guest: user | user:* | page#muted") + caveat
	r := startPages(t, stored)
	applyPages(r, 0, stored)
	r.Touch("page:p#guest@user:*", "page:p#guest@page:q#muted")
	before := written(r)
	for _, c := range []struct{ old, wanted, message string }{
		{", hour int) { day > hour", ") { day > 1", "lose its parameter hour"},
		{"user | user:*", "user:*", "lose user while it has tuples with user:*"},
		{"relation muted: user", "permission muted = banned", "give the permission another name"},
	} {
		applyPages(r, 1, strings.Replace(stored, c.old, c.wanted, 1), "--prune", "--dry-run").Has("nothing was changed", c.message)
	}
	if written(r) != before {
		t.Error("something was written")
	}

	// A type error that only the server finds is no outage.
	proxy := r.NewProxy()
	proxy.OnCall(func(call *rig.Call) error {
		if strings.HasSuffix(call.Method, "/WriteSchema") {
			call.Request = []byte(strings.Replace(string(call.Request), "= viewer + guest", "= viewer + ghost", 1))
		}
		err := call.Forward()
		if strings.HasSuffix(call.Method, "/WriteSchema") && status.Code(err) != codes.FailedPrecondition {
			t.Errorf("SpiceDB answered %v", err)
		}
		return err
	})
	applyPages(r, 1, strings.Replace(stored, "viewer - banned", "viewer + guest", 1), proxy.Flags...).Has("SpiceDB refused the request", "ghost")
}
