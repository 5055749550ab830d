package e2e

import (
	"context"
	"errors"
	"fmt"
	"os/exec"
	"strings"
	"testing"
	"time"

	v1 "github.com/authzed/authzed-go/proto/authzed/api/v1"
	"github.com/nats-io/nats.go/jetstream"
	"go.opentelemetry.io/otel/propagation"

	"github.com/relsync/relsync/events"
	"github.com/relsync/relsync/test/rig"
)

type publisher struct {
	*events.Publisher
	t testing.TB
}

func newPublisher(r *rig.Rig) publisher {
	r.T.Helper()
	p, err := events.NewPublisher(r.Conn, "test")
	rig.Must(r.T, err)
	return publisher{p, r.T}
}

func (p publisher) send(event events.Event) events.Receipt {
	p.t.Helper()
	receipt, err := p.Publish(p.t.Context(), event)
	rig.Must(p.t, err)
	return receipt
}

func (p publisher) wait(receipt events.Receipt) (string, error) {
	ctx, cancel := context.WithTimeout(p.t.Context(), time.Minute)
	defer cancel()
	return p.Wait(ctx, receipt)
}

func TestPublisher(t *testing.T) {
	r := start(t, rig.Options{Policy: readExample(t, "deploys/policy.yaml")})
	p := newPublisher(r)
	created := events.Created("servsvc-a", events.Fields{"owner_id": "tnntten-old"})
	created.Sequence, created.Actor = 1, "idntusr-author"
	first := p.send(created)
	soon, cancel := context.WithTimeout(t.Context(), 300*time.Millisecond)
	defer cancel()
	if _, err := p.Wait(soon, first); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("with no worker: %v", err)
	}
	for range 10 {
		if again := p.send(created); !again.Duplicate || again.Sequence != first.Sequence {
			t.Errorf("the same event again: %+v", again)
		}
	}
	moved := events.Updated("servsvc-a", events.Fields{"owner_id": "tnntten-x"})
	moved.ID, moved.Time = created.ID, created.Time
	p.send(moved)
	p.send(events.Added("idntgrp-g", events.Fields{"member_ids": []string{"idntusr-a", "idntusr-b", "idntusr-c"}}))
	p.send(events.Removed("idntgrp-g", events.Fields{"member_id": "idntusr-b"}))
	p.send(events.Deleted("idntusr-c"))
	p.send(events.Role{ID: "permrv2-r", Name: "r", Owner: "tnntten-x", Actions: []string{"service_deploy"}}.Event())
	grant := events.Binding{ID: "permrbn-b", Resource: "tnntten-x", Role: "permrv2-r", Subjects: []string{"idntgrp-g"}, Specifiers: map[string]string{"env": "dev"}}
	p.send(grant.Event())
	grant.Specifiers = nil
	last := p.send(grant.Event())
	r.Service("worker")
	token, err := p.wait(last)
	rig.Must(t, err)
	for user, want := range map[string]bool{"a": true, "b": false, "c": false} {
		at := &v1.Consistency{Requirement: &v1.Consistency_AtExactSnapshot{AtExactSnapshot: &v1.ZedToken{Token: token}}}
		if got := askSpiceDB(r, at, "service:servsvc-a#service_deploy@user:idntusr-"+user, ""); want != (got == "HAS_PERMISSION") {
			t.Errorf("at the token, %s has %s", user, got)
		}
	}

	_, err = p.wait(p.send(events.Updated("servsvc-a", events.Fields{"owner_id": "idntusr-a"})))
	if letter, ok := errors.AsType[*events.DeadLetterError](err); !ok || letter.Reason != "invalid_subject" || letter.Sequence != last.Sequence+2 {
		t.Errorf("a bad event: %v", err)
	}
	for _, bad := range []events.Event{events.Deleted(""), {Verb: events.Delete, Resource: "servsvc-a"}, events.Created("servsvc-a", events.Fields{"f": t.Name})} {
		if _, err := p.Publish(t.Context(), bad); !errors.Is(err, events.ErrMalformed) {
			t.Errorf("%+v: %v", bad, err)
		}
	}

	const parent = "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01"
	traced, err := p.Publish(propagation.TraceContext{}.Extract(t.Context(), propagation.MapCarrier{"traceparent": parent}), events.Deleted("servsvc-a"))
	rig.Must(t, err)
	stored, err := r.Stream("RELSYNC").GetMsg(t.Context(), traced.Sequence)
	rig.Must(t, err)
	if change, _ := events.Decode(stored.Header, stored.Data); change.TraceParent != parent {
		t.Errorf("the trace context is %q", change.TraceParent)
	}
}

func TestPublisherWaitsThroughASourceStream(t *testing.T) {
	r := start(t, rig.Options{Stopped: true})
	r.StartNATS()
	r.StartSpiceDB()
	_, err := r.JS.CreateStream(t.Context(), jetstream.StreamConfig{Name: "EVENTS", Subjects: []string{"com.infratographer.>"}})
	rig.Must(t, err)
	r.Worker("--source", "EVENTS")
	p := newPublisher(r)
	var receipts []events.Receipt
	for i := range 30 {
		rig.Must(t, r.Conn.Publish("com.infratographer.noise", nil))
		receipts = append(receipts, p.send(events.Created(fmt.Sprint("loadbal-", i), events.Fields{"owner_id": []string{"tnntten-x", "idntusr-x"}[i%2]})))
	}
	for i, receipt := range receipts {
		token, err := p.wait(receipt)
		if letter, dead := errors.AsType[*events.DeadLetterError](err); dead != (i%2 == 1) || dead && letter.Sequence != uint64(i+2) || !dead && token == "" {
			t.Errorf("event %d: %q, %v", i, token, err)
		}
	}
	if _, err := p.wait(events.Receipt{Stream: "OTHER", Sequence: 1}); err == nil || !strings.Contains(err.Error(), "not a source") {
		t.Errorf("another stream: %v", err)
	}
}

func TestImportingThePublisherCompilesNoServer(t *testing.T) {
	out, err := exec.Command("go", "list", "-deps", "github.com/relsync/relsync/events").Output()
	rig.Must(t, err)
	for _, heavy := range []string{"nats-server", "authzed", "google.golang.org/grpc"} {
		if strings.Contains(string(out), heavy) {
			t.Errorf("events depends on %s", heavy)
		}
	}
}

func TestPublisherForAnotherDeployment(t *testing.T) {
	r := start(t, rig.Options{})
	r.Worker("--name", "OTHER", "--subject-prefix", "")
	other, err := events.NewPublisher(r.Conn, "test", events.WithDeployment("OTHER"), events.WithSubjectPrefix(""))
	rig.Must(t, err)
	p := publisher{other, t}
	_, err = p.wait(p.send(events.Created("loadbal-a", events.Fields{"owner_id": "tnntten-x"})))
	rig.Must(t, err)
	r.Expect(owner("a", "x"))
}

func receiptFor(sequence uint64) events.Receipt {
	return events.Receipt{Stream: "RELSYNC", Sequence: sequence}
}
