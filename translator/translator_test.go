package translator_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/relsync/relsync/events"
	"github.com/relsync/relsync/policy"
	"github.com/relsync/relsync/translator"
)

// The rules are tested in the engine. These tests are of what a program sees of them through this package.

// emptyState has nothing, or fails.
type emptyState struct{ err error }

func (s emptyState) Records(ids ...string) ([]translator.Record, error) {
	return make([]translator.Record, len(ids)), s.err
}

func (s emptyState) Tuples(translator.Filter) ([]translator.Tuple, error) { return nil, s.err }

func load(t *testing.T) *policy.Policy {
	t.Helper()
	p, err := policy.Load("../test/model/policy.yaml", "../internal/core/engine/testdata/more.yaml")
	if err != nil {
		t.Fatal(err)
	}
	return p
}

func event(position uint64, verb events.Verb, id, fields string) translator.Event {
	e := translator.Event{Position: position, Change: events.Change{Verb: verb, Resource: id}}
	e.Err = json.Unmarshal([]byte(fields), &e.Fields)
	return e
}

func TestABatchFoldsEventsOverACallersState(t *testing.T) {
	p := load(t)
	rules := translator.New(p)
	var batch translator.Batch
	for _, e := range []translator.Event{
		event(1, events.Create, "idntgrp-g", `{"direct_member_ids":["idntusr-ann","idntusr-bob"]}`),
		event(2, events.Create, "permrbn-b", `{"resource_id":"tnntten-t","role_id":"permrv2-r","subject_ids":["idntusr-bob"]}`),
		event(3, events.Delete, "idntusr-bob", `{}`),
	} {
		plan := rules.Plan(e)
		if needs := plan.Needs(); len(needs) == 0 || needs[0] != e.Resource {
			t.Errorf("event %d needs %v", e.Position, needs)
		}
		effect, err := rules.Apply(batch.Over(emptyState{}), plan)
		if err != nil || effect.Outcome != (translator.Outcome{Status: translator.Applied}) {
			t.Fatalf("event %d: %+v, %v", e.Position, effect.Outcome, err)
		}
		batch.Add(effect)
	}

	var got []string
	for _, update := range batch.Updates() {
		got = append(got, fmt.Sprint(update.Delete, " ", update.Text("ns")))
		if !update.HeldBy(p) {
			t.Errorf("the policy has no room for %s", update.Text("ns"))
		}
	}
	want := []string{
		"true ns/group:idntgrp-g#direct_member@ns/user:idntusr-bob",
		"true ns/rolebinding:permrbn-b#subject@ns/user:idntusr-bob",
		"false ns/group:idntgrp-g#direct_member@ns/user:idntusr-ann",
		"false ns/rolebinding:permrbn-b#role@ns/rolev2:permrv2-r",
		"false ns/tenant:tnntten-t#grant@ns/rolebinding:permrbn-b",
	}
	if !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
	details, err := batch.Records()["permrbn-b"].Details()
	if err != nil || !details.Exists || details.Home.ID != "tnntten-t" || details.Role != "permrv2-r" {
		t.Errorf("got %+v, %v", details, err)
	}
}

func TestThePolicyAloneCanRejectAnEvent(t *testing.T) {
	outcome, decided := translator.New(load(t)).Plan(event(1, events.Create, "unknown-x", `{}`)).Outcome()
	if !decided || outcome.Status != translator.Rejected || outcome.Reason != translator.UnknownPrefix {
		t.Errorf("got %+v", outcome)
	}
}

func TestAnErrorOfTheStateIsNoOutcome(t *testing.T) {
	rules := translator.New(load(t))
	down := errors.New("the store is down")
	effect, err := rules.Apply(emptyState{err: down}, rules.Plan(event(1, events.Delete, "idntgrp-g", `{}`)))
	if !errors.Is(err, down) || effect.Outcome.Status != "" {
		t.Errorf("got %+v, %v", effect, err)
	}
}

func TestTheThreePartsOfACaveat(t *testing.T) {
	end := time.Date(2027, 1, 4, 10, 0, 0, 0, time.UTC)
	narrowed := translator.CaveatFor(map[string]string{"env": "prod"}) + "[expiration:2027-01-04T10:00:00Z]"
	specifiers, ours := narrowed.Specifiers()
	if !ours || specifiers["env"] != "prod" || narrowed.Lasting() != "env=prod" || !narrowed.Expiry().Equal(end) || !narrowed.Expired(end) {
		t.Errorf("%s has the specifiers %v and ends at %v", narrowed, specifiers, narrowed.Expiry())
	}
	if specifiers, ours := translator.Caveat("[on_call]").Specifiers(); ours || specifiers != nil {
		t.Errorf("another caveat has the specifiers %v", specifiers)
	}
}
