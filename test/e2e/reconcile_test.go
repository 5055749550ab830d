package e2e

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/relsync/relsync/test/oracle"
	"github.com/relsync/relsync/test/rig"
)

func reconciling(r *rig.Rig, what string, asOf uint64, lines []string, flags ...string) []string {
	return slices.Concat([]string{"reconcile", r.WriteFile("export", strings.Join(lines, "\n")), what, "--as-of", fmt.Sprint(asOf)}, flags)
}

func TestReconcileCorrectsOnlyWhatHasNotChangedSince(t *testing.T) {
	const balancers = "--type=loadbalancer"
	r := start(t, rig.Options{})
	worker := r.Worker()
	var export, want []string
	for i := range 40 {
		export, want = append(export, owned("created", fmt.Sprint(i), "x")), append(want, owner(fmt.Sprint(i), "x"))
	}
	r.Run(0, reconciling(r, balancers, r.Settle().Last, export, "--yes")...).Has("40 missing")
	r.Expect(want...)

	asOf := r.Apply(owned("created", "forgotten", "x"), owned("updated", "0", "wrong")).Last
	r.Apply(rig.Event("deleted", "loadbal-1", ""), owned("updated", "2", "y"), owned("created", "newer", "x"))
	export = append(export, owned("created", "unheard", "x"))
	before := written(r)
	r.Run(3, reconciling(r, balancers, asOf, export, "--dry-run")...).Has("1 missing, 1 different, 1 left over, 3 changed since", "- infratographer/"+strings.Replace(owner("0", "wrong"), "@", "@infratographer/", 1))
	r.Run(1, reconciling(r, balancers, asOf, export)...).Has("--yes")
	r.Run(1, reconciling(r, balancers, asOf, nil, "--yes")...).Has("empty")
	r.Run(1, reconciling(r, balancers, asOf, append(export[:40:40], `{"specv`), "--yes")...).Has("line 41")
	r.Run(1, reconciling(r, balancers, asOf, export[:20], "--yes")...).Has("more than a tenth")
	r.Run(1, reconciling(r, balancers, asOf, export, "--yes", "--max-deletes", "1")...).Has("--max-deletes")
	r.Run(1, reconciling(r, balancers, asOf, strings.Split(strings.ReplaceAll(strings.Join(export, "\n"), "owner_id", "other"), "\n"), "--yes")...).Has("nothing was changed")
	r.Run(2, reconciling(r, balancers, asOf+100, export)...).Has("the log ends")
	r.Run(2, reconciling(r, "--type=loadbalancr", asOf, export)...).Has(`"loadbalancer"`)
	if written(r) != before {
		t.Fatal("something was written")
	}

	// A revocation gets in between the comparison and the corrections.
	proxy := r.NewProxy()
	proxy.OnPublish(func(message rig.Publication) {
		if strings.HasSuffix(message.Subject, ".log.reconcile") {
			r.Publish(rig.Event("deleted", "loadbal-unheard", ""))
		}
		message.Forward()
	})
	r.Run(0, reconciling(r, balancers, asOf, export, append(proxy.Flags, "--yes")...)...)
	r.Expect(slices.Concat(want[:1], want[3:], []string{owner("2", "y"), owner("newer", "x")})...)
	r.Run(0, "history", "loadbal-0").Has("reconcile")
	r.Run(0, "reconcile", "export", balancers, "--as-of", fmt.Sprint(asOf), "--dry-run")
	expectReplay(r, counts{}, "--yes")
	rebuilds(r, worker)
}

func TestReconcileATableAndAKilledRun(t *testing.T) {
	const table = "--table=public.memberships"
	r := start(t, exampleOptions(t, "tables"))
	worker := r.Worker()
	r.Apply(rowChange("c", 1, membershipRow(1, "7", "ann")), rowChange("c", 2, membershipRow(2, "7", "bob")), rowChange("c", 3, membershipRow(3, "7", "cy")), rowChange("c", 4, membershipRow(4, "7", "dee")))
	began := time.Now().Format(time.RFC3339Nano)
	export := r.WriteFile("rows", strings.Join([]string{membershipRow(1, "8", "ann"), membershipRow(3, "7", "cy"), membershipRow(5, "7", "eve"), membershipRow(6, "7", "dee")}, "\r\n"))
	r.Apply(rowChange("d", 5, `{"id":3}`))
	args := []string{"reconcile", export, table, "--as-of", began, "--yes", "--max-deletes", "2"}
	process, _ := r.KillAt(2, func(what string) bool { return strings.HasSuffix(what, ".log.reconcile") }, args...)
	process.Wait()
	r.Run(0, args...)
	r.Expect("team:8#member@user:ann", "team:7#member@user:dee", "team:7#member@user:eve")
	r.Run(0, args...).Has("0 missing, 0 different, 0 left over")
	r.Run(1, reconciling(r, table, 1, []string{`{"id":1,"team_id":7}`}, "--yes")...).Has("line 1", "user_id")
	r.Apply(rowChange("d", 6, `{"id":5}`))
	r.Expect("team:8#member@user:ann", "team:7#member@user:dee")
	rebuilds(r, worker)
}

func TestReconcileUnderMappings(t *testing.T) {
	r := start(t, rig.Options{Zed: oracle.SharingSchema, Policy: oracle.SharingPolicy})
	r.Worker()
	saved := func(id, users, banned string) string {
		return happened("document.saved", "-", fmt.Sprintf(`"id":%q,"users":[%s],"banned":[%s],"tenants":[]`, id, users, banned))
	}
	asOf := r.Apply(saved("a", `"ann","bob"`, `"cy"`), saved("b", `"ann"`, "")).Last
	r.Apply(happened("document.banned.add", "-", `"id":"a","users":["dee"]`))
	r.Run(0, reconciling(r, "--type=document", asOf, []string{saved("a", `"ann"`, `"eve"`)}, "--yes", "--max-deletes", "9")...)
	r.Expect("document:a#viewer@user:ann", "document:a#banned@user:dee", "document:a#banned@user:eve")
}
