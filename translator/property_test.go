package translator_test

import (
	"encoding/hex"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/relsync/relsync/events"
	"github.com/relsync/relsync/internal/graph"
	"github.com/relsync/relsync/internal/names"
	"github.com/relsync/relsync/test/model"
	"github.com/relsync/relsync/translator"
)

func decode(payload string, position int) translator.Event {
	event := translator.Event{Position: uint64(position)}
	event.Change, event.Err = events.Decode(nil, []byte(payload))
	return event
}

func TestAnySplitIntoBatchesEqualsTheModel(t *testing.T) {
	rules := newTranslator()
	for seed := range uint64(300) {
		workload, naive, state := model.NewWorkload(seed), model.New(), graph.New()
		if seed%10 == 0 {
			workload.LargeGroup = 140
		}
		splits, longest := rand.New(rand.NewPCG(seed, 2)), 1+int(seed%60)
		for position := 0; position < 300; {
			var batch translator.Batch
			for range 1 + splits.IntN(longest) {
				position++
				event := workload.Next()
				naive.Apply(event)
				effect := must(rules.Apply(batch.Over(state), rules.Plan(decode(event.JSON(), position))))
				if (effect.Outcome.Status == translator.Rejected) != event.Bad {
					t.Fatalf("seed %d: %s: %+v", seed, event.JSON(), effect.Outcome)
				}
				batch.Add(effect)
			}
			state.Apply(translator.Effect{Records: batch.Records(), Updates: batch.Updates()})
			if want, got := naive.Tuples(), state.Sorted("infratographer", slices.Collect(state.Edges())); !slices.Equal(want, got) {
				t.Fatalf("seed %d, after %d events (-model +translator):\n%s", seed, position, cmp.Diff(want, got))
			}
		}
	}
}

// Adds, removes and replaces with one source's sequences end the same in any order.
func TestSequencedEventsCommute(t *testing.T) {
	rules := newTranslator()
	for seed := range uint64(300) {
		random := rand.New(rand.NewPCG(seed, 3))
		var history []model.Event
		for i := range 12 {
			history = append(history, model.Event{
				ID: i, Sequence: i + 1, Resource: "idntgrp-g", Verb: []string{"add", "add", "remove", "remove", "update"}[random.IntN(5)],
				Fields: map[string][]string{"direct_member_ids": {fmt.Sprint("idntusr-", random.IntN(4)), fmt.Sprint("idntusr-", random.IntN(4))}},
			})
		}
		inOrder, state := model.New(), graph.New()
		for position, i := range random.Perm(len(history)) {
			inOrder.Apply(history[position])
			state.Apply(must(rules.Apply(state, rules.Plan(decode(history[i].JSON(), position+1)))))
		}
		if diff := cmp.Diff(inOrder.Tuples(), state.Sorted("infratographer", slices.Collect(state.Edges()))); diff != "" {
			t.Fatalf("seed %d (-in order +shuffled):\n%s", seed, diff)
		}
	}
}

func TestStoredRecordFormat(t *testing.T) {
	// A record of format 1, which every later release must read.
	const stored = "0101010000013a706e3e9343e59d01330000aeefcc90ddad373a01aeefcc90ddad373a03052e686f6d65011074656e616e743a746e6e7474656e2d74010101" +
		"3a706e3e9343e59d0133000004726f6c650110726f6c6576323a7065726d7276322d720101013a706e3e9343e59d01330000077375626a656374011667726f" +
		"75703a69646e746772702d67236d656d6265720101013a706e3e9343e59d0133000000008080d1869080d091ff01008080d1869080d091ff01"
	event := model.Event{Verb: "create", Resource: "permrbn-b", Sequence: 3, Fields: map[string][]string{
		"resource_id": {"tnntten-t"}, "role_id": {"permrv2-r"}, "subject_ids": {"idntgrp-g"},
	}}
	rules := newTranslator()
	written := must(rules.Apply(graph.New(), rules.Plan(decode(event.JSON(), 1)))).Records["permrbn-b"]
	if got := hex.EncodeToString(written); got != stored {
		t.Fatalf("the format has changed: %s", got)
	}
	if details := must(written.Details()); details.Home.ID != "tnntten-t" || details.Role != "permrv2-r" {
		t.Errorf("got %+v", details)
	}
	for size := 1; size < len(written); size++ {
		if _, err := written[:size].Details(); err == nil {
			t.Errorf("a record cut to %d bytes was accepted", size)
		}
	}
	if _, err := (translator.Record{2}).Details(); !errors.Is(err, names.ErrNewerFormat) {
		t.Errorf("a newer record: %v", err)
	}
}
