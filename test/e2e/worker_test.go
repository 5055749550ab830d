// Package e2e runs the built binary against real NATS and SpiceDB processes, and reads SpiceDB back.
package e2e

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/nats-io/nats.go"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/relsync/relsync/test/model"
	"github.com/relsync/relsync/test/rig"
)

func start(t *testing.T, options rig.Options) *rig.Rig {
	t.Helper()
	t.Parallel()
	// Only a test that starts no server can need the embedded ones.
	options.Lean = !options.Stopped
	r := rig.New(t, options)
	if !options.Stopped {
		r.CreateLog()
	}
	return r
}

func owned(verb, balancer, tenant string) string {
	return rig.Event(verb, "loadbal-"+balancer, `"owner_id":"tnntten-`+tenant+`"`)
}

func owner(balancer, tenant string) string {
	return "loadbalancer:loadbal-" + balancer + "#owner@tenant:tnntten-" + tenant
}

func member(group, name string) string {
	return "group:idntgrp-" + group + "#direct_member@user:idntusr-" + name
}

func edit(verb, group string, names ...string) string {
	return rig.Event(verb, "idntgrp-"+group, `"direct_member_ids":["idntusr-`+strings.Join(names, `","idntusr-`)+`"]`)
}

func members(group, prefix string, n int) (tuples []string) {
	for i := range n {
		tuples = append(tuples, fmt.Sprintf("group:%s#direct_member@user:%s%d", group, prefix, i))
	}
	return tuples
}

// history returns random events, and applies them to the model.
func history(w *model.Workload, m *model.Model, n int) (events []string) {
	for range n {
		event := w.Next()
		m.Apply(event)
		events = append(events, event.JSON())
	}
	return events
}

func TestCreateDeleteCreateInOneBatch(t *testing.T) {
	r := start(t, rig.Options{})
	r.Publish(owned("created", "a", "one"), rig.Event("deleted", "loadbal-a", ""), owned("created", "a", "two"),
		owned("created", "b", "one"), rig.Event("deleted", "loadbal-b", ""), owned("created", "b", "one"))
	r.Worker()
	if s := r.Settle(); s.Applied != 7 || s.Last != 7 || s.Lag != 0 || s.DeadLetters != 0 || s.Leader == "" {
		t.Errorf("status: %+v", s)
	}
	r.Expect(owner("a", "two"), owner("b", "one"))
}

func TestRandomHistoryEqualsTheModel(t *testing.T) {
	for _, limit := range []string{"1000", "100"} {
		t.Run("update limit "+limit, func(t *testing.T) {
			r := start(t, rig.Options{SpiceDBFlags: []string{"--write-relationships-max-updates-per-call", limit}})
			w, m := model.NewWorkload(7), model.New()
			w.LargeGroup = 150
			r.Publish(history(w, m, 600)...)
			worker := r.Worker()
			r.Settle()
			r.Expect(m.Tuples()...)
			if worker.Stop() != 0 {
				t.Error("SIGTERM should give status 0")
			}
			r.Worker()
			if s := r.Apply(history(w, m, 400)...); s.DeadLetters != m.DeadLetters {
				t.Errorf("%d dead letters, want %d", s.DeadLetters, m.DeadLetters)
			}
			r.Expect(m.Tuples()...)
		})
	}
}

func TestOneEventWith2500Subjects(t *testing.T) {
	r := start(t, rig.Options{})
	r.Worker()
	r.Apply(rig.Event("created", "idntgrp-all", `"direct_member_ids":`+rig.IDs("idntusr-a", 2500)))
	r.Expect(members("idntgrp-all", "idntusr-a", 2500)...)
	r.Apply(rig.Event("updated", "idntgrp-all", `"direct_member_ids":`+rig.IDs("idntusr-b", 1200)), rig.Event("deleted", "idntusr-b1199", ""))
	r.Expect(members("idntgrp-all", "idntusr-b", 1199)...)
	r.Apply(rig.Event("deleted", "idntgrp-all", ""))
	r.Expect()
}

func TestTuplesThatPredateRelsync(t *testing.T) {
	r := start(t, rig.Options{})
	r.Run(0, "schema")
	r.Touch(owner("moved", "old"), owner("deleted", "old"), owner("recreated", "old"), owner("untouched", "old"),
		"loadbalancer:loadbal-deleted#grant@rolebinding:permrbn-old", "rolebinding:permrbn-old#subject@user:idntusr-a",
		"group:idntgrp-old#direct_member@user:idntusr-gone")
	r.Worker()
	r.Touch(owner("late", "old"))
	r.Apply(owned("updated", "moved", "new"), rig.Event("deleted", "loadbal-deleted", ""), owned("created", "recreated", "new"),
		owned("updated", "late", "new"), rig.Event("deleted", "idntusr-gone", ""))
	r.Expect(owner("moved", "new"), owner("recreated", "new"), owner("late", "new"), owner("untouched", "old"))
}

func TestOtherWritersTuplesSurviveAllButADelete(t *testing.T) {
	r := start(t, rig.Options{})
	r.Worker()
	r.Apply(owned("created", "a", "one"))
	foreign := "loadbalancer:loadbal-a#loadbalancer_get_rel@role:permrol-theirs#subject"
	r.Touch(foreign)
	r.Apply(rig.Event("updated", "loadbal-a", `"name":"renamed"`))
	r.Expect(owner("a", "one"), foreign)
	r.Apply(owned("updated", "a", "two"))
	r.Expect(owner("a", "two"), foreign)
	r.Apply(rig.Event("deleted", "loadbal-a", ""))
	r.Expect()
}

func TestWireFormatsAndOddIDs(t *testing.T) {
	r := start(t, rig.Options{})
	r.Worker()
	rig.Must(t, r.Conn.PublishMsg(&nats.Msg{Subject: rig.Subject, Data: []byte(`{"ownerId":"tnntten-x"}`), Header: nats.Header{
		"Ce-Specversion": {"1.0"}, "CE-ID": {"1"}, "ce-source": {"s"}, "ce-type": {"lb.Created.v1"}, "ce-subject": {"loadbal-binary"},
	}}))
	long := strings.Repeat("|", 1000)
	r.Apply(`{"subjectID":"loadbal-bare","eventType":"create","subjectFields":{"owner_id":"tnntten-x"}}`, "\x00garbage",
		owned("created", "a|b", "x"), owned("created", "a=pb", "y"), owned("created", "a+b/c", "x"), owned("created", long, "x"))
	r.Apply(owned("updated", "a|b", "z"), owned("updated", long, "z"))
	r.Expect(owner("binary", "x"), owner("bare", "x"), owner("a|b", "z"), owner("a=pb", "y"), owner("a+b/c", "x"), owner(long, "z"))
}

func TestDeploymentsShareServers(t *testing.T) {
	r := start(t, rig.Options{})
	other := []string{"--name", "OTHER", "--namespace", "other", "--subject-prefix", ""}
	r.Worker()
	r.Run(0, append(other, "schema")...)
	r.Worker(other...)
	r.Apply(owned("created", "a", "x"))
	r.Run(0, append(other, "publish", "--wait", r.WriteFile("e.json", owned("created", "a", "y")+rig.Event("deleted", "idntusr-u", "")))...)
	r.Expect(owner("a", "x"), "other/loadbalancer:loadbal-a#owner@other/tenant:tnntten-y")
}

func TestAnEventThatSpiceDBRefusesIsTheOnlyDeadLetter(t *testing.T) {
	r := start(t, rig.Options{})
	proxy := r.NewProxy()
	proxy.OnCall(func(call *rig.Call) error {
		if call.IsWrite() && strings.Contains(string(call.Request), "loadbal-13") {
			return status.Error(codes.InvalidArgument, "unlucky")
		}
		return call.Forward()
	})
	var want []string
	for i := range 40 {
		if r.Publish(owned("created", fmt.Sprint(i), "x")); i != 13 {
			want = append(want, owner(fmt.Sprint(i), "x"))
		}
	}
	worker := r.Worker(proxy.Flags...)
	if s := r.Settle(); s.DeadLetters != 1 {
		t.Errorf("status: %+v", s)
	}
	r.Expect(want...)
	worker.AwaitHTTP("/metrics", http.StatusOK, `relsync_events_total{outcome="rejected",reason="refused"} 1`)
}
