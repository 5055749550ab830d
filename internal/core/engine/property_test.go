package engine_test

import (
	"encoding/hex"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/relsync/relsync/internal/core/engine"
	"github.com/relsync/relsync/internal/core/graph"
	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/outcome"
	"github.com/relsync/relsync/internal/core/planner"
	"github.com/relsync/relsync/internal/core/wire"
	"github.com/relsync/relsync/test/model"
)

func decode(payload string, position int) planner.Event {
	event := planner.Event{Position: uint64(position)}
	event.Change, event.Err = wire.Decode(nil, []byte(payload))
	return event
}

func TestAnySplitIntoBatchesEqualsTheModel(t *testing.T) {
	rules := modelPolicy()
	for seed := range uint64(150) {
		workload, naive, state := model.NewWorkload(seed), model.New(), graph.New()
		if seed%10 == 0 {
			workload.LargeGroup = 140
		}
		splits, longest := rand.New(rand.NewPCG(seed, 2)), 1+int(seed%60)
		for position := 0; position < 300; {
			var batch engine.Batch
			for range 1 + splits.IntN(longest) {
				position++
				event := workload.Next()
				naive.Apply(event)
				effect := must(engine.Apply(batch.Over(state), planner.Plan(rules, decode(event.JSON(), position))))
				if (effect.Outcome.Status == outcome.Rejected) != event.Bad {
					t.Fatalf("seed %d: %s: %+v", seed, event.JSON(), effect.Outcome)
				}
				batch.Add(effect)
			}
			state.Commit(engine.Effect{Records: batch.Records(), Updates: batch.Updates()})
			if want, got := naive.Tuples(), state.Sorted("infratographer"); !slices.Equal(want, got) {
				t.Fatalf("seed %d, after %d events (-model +engine):\n%s", seed, position, cmp.Diff(want, got))
			}
		}
	}
}

// Events with one source's sequences end the same in any order.
func TestSequencedEventsCommute(t *testing.T) {
	rules := modelPolicy()
	for seed := range uint64(600) {
		random := rand.New(rand.NewPCG(seed, 3))
		resource, fields := "idntgrp-g", []string{"direct_member_ids", "subgroup_ids"}
		if seed%4 == 0 {
			resource, fields = "permrbn-b", []string{"subject_ids"}
		}
		var history []model.Event
		for i := range 12 {
			e := model.Event{
				ID: i, Sequence: i + 1, Resource: resource, Fields: map[string][]string{},
				Verb: []string{"add", "add", "remove", "remove", "update", "create", "create", "delete"}[random.IntN(8)],
			}
			field := fields[random.IntN(len(fields))]
			for range []int{1, 2, 2, 70}[random.IntN(4)] {
				prefix := map[bool]string{false: "idntusr-", true: "idntgrp-"}[field == "subgroup_ids"]
				e.Fields[field] = append(e.Fields[field], fmt.Sprint(prefix, random.IntN(4+2*len(e.Fields[field]))))
			}
			if resource == "permrbn-b" && e.Verb == "create" {
				e.Fields["resource_id"], e.Fields["role_id"] = []string{fmt.Sprint("tnntten-", i)}, []string{fmt.Sprint("permrv2-", i)}
			}
			history = append(history, e)
		}
		inOrder, state, order := model.New(), graph.New(), random.Perm(len(history))
		for position, i := range order {
			inOrder.Apply(history[position])
			state.Commit(must(engine.Apply(state, planner.Plan(rules, decode(history[i].JSON(), position+1)))))
		}
		if diff := cmp.Diff(inOrder.Tuples(), state.Sorted("infratographer")); diff != "" {
			t.Fatalf("seed %d, order %v of %v (-in order +shuffled):\n%s", seed, order, history, diff)
		}
	}
}

// An event on a relation reads and writes the same few bytes however large that is.
func TestTheCostOfAMemberDoesNotGrow(t *testing.T) {
	rules, state := modelPolicy(), graph.New()
	written := make([]int, 20)
	for i := range 1000 * len(written) {
		event := model.Event{ID: i, Verb: "add", Resource: "idntgrp-g", Fields: map[string][]string{"direct_member_ids": {fmt.Sprint("idntusr-", i)}}}
		effect := must(engine.Apply(state, planner.Plan(rules, decode(event.JSON(), i+1))))
		state.Commit(effect)
		for _, record := range effect.Records {
			written[i/1000] += len(record)
		}
	}
	if slices.Max(written) > 2*written[0] || len(state.Sorted("ns")) != 1000*len(written) {
		t.Errorf("bytes written for each thousand members: %v", written)
	}
}

func TestStoredRecordFormats(t *testing.T) {
	// The same record in each format. Every later release must read them all.
	formats := []string{
		"0101010000013a706e3e9343e59d01330000aeefcc90ddad373a01aeefcc90ddad373a03052e686f6d65011074656e616e743a746e6e7474656e2d74010101" +
			"3a706e3e9343e59d0133000004726f6c650110726f6c6576323a7065726d7276322d720101013a706e3e9343e59d01330000077375626a656374011667726f" +
			"75703a69646e746772702d67236d656d6265720101013a706e3e9343e59d0133000000008080d1869080d091ff01008080d1869080d091ff01",
		"0236010b726f6c6562696e64696e6701000000000000008080d1869080d091ff01008080d1869080d091ff0106072e626972746873002300010f3265667735687734" +
			"626e67767520333201013a706e3e9343e59d013301072e6772616e7473002700012374656e616e743a746e6e7474656e2d74236772616e7440726f6c6562696e" +
			"64696e673a02052e686f6d650901013a706e3e9343e59d0133011400011074656e616e743a746e6e7474656e2d7406052e7365656e000c000108c629da32c10f" +
			"80230204726f6c650901013a706e3e9343e59d01330114000110726f6c6576323a7065726d7276322d7206077375626a6563740901013a706e3e9343e59d0133" +
			"011a00011667726f75703a69646e746772702d67236d656d626572060000",
	}
	event := model.Event{Verb: "create", Resource: "permrbn-b", Sequence: 3, Fields: map[string][]string{
		"resource_id": {"tnntten-t"}, "role_id": {"permrv2-r"}, "subject_ids": {"idntgrp-g"},
	}}
	rules := modelPolicy()
	if got := hex.EncodeToString(must(engine.Apply(graph.New(), planner.Plan(rules, decode(event.JSON(), 1)))).Records["permrbn-b"]); got != formats[len(formats)-1] {
		t.Fatalf("the format has changed: %s", got)
	}
	for i, text := range formats {
		stored := must(hex.DecodeString(text))
		if details := must(engine.DetailsOf(stored)); details.AttachedTo.ID != "tnntten-t" || details.Role != "permrv2-r" || len(must(engine.TuplesOf(rules, "permrbn-b", stored))) != 3 {
			t.Errorf("format %d: got %+v", i+1, details)
		}
		for size := 1; size < len(stored); size++ {
			if _, err := engine.DetailsOf(stored[:size]); err == nil {
				t.Errorf("a record of format %d cut to %d bytes was accepted", i+1, size)
			}
		}
	}
	if _, err := engine.DetailsOf([]byte{3}); !errors.Is(err, names.ErrNewerFormat) {
		t.Errorf("a newer record: %v", err)
	}
}
