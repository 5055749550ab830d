package e2e

import (
	"maps"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/relsync/relsync/internal/decisions/access"
	"github.com/relsync/relsync/test/model"
	"github.com/relsync/relsync/test/rig"
)

func TestTheFourQuestionsEqualANaiveEvaluator(t *testing.T) {
	// A group's members are either a permission over two relations, or one relation that nests.
	nesting := strings.NewReplacer(
		"{relation: direct_member, targetTypes: [user, client]}", "{relation: member, fields: [direct_member_ids, subgroup_ids], targetTypes: [user, {name: group, subjectRelation: member}]}",
		"[member, ", "[",
	).Replace(model.Policy)
	nesting = regexp.MustCompile(`  - actionName: member\n(    .*\n)+`).ReplaceAllString(nesting, "")
	for name, policy := range map[string]string{"permission": model.Policy, "relation": nesting} {
		t.Run(name, func(t *testing.T) {
			r := start(t, rig.Options{Policy: policy + model.Specifiers})
			r.Worker()
			decider, answers := r.Decider(), map[bool]int{}
			for seed := range uint64(2 * scale) {
				g := model.NewGraph(seed)
				for _, event := range g.Events {
					r.Publish(event.JSON())
				}
				if s := r.Settle(); s.DeadLetters > 0 {
					t.Fatal(r.Run(0, "dlq", "list").Stdout)
				}
				for _, action := range model.Actions() {
					q := access.Question{Action: action, With: g.SomeSpecifiers()}
					checkLookups(t, decider, g, q)
					for _, q.Subject = range slices.Concat(g.Users, g.Groups) {
						for _, q.Resource = range g.Resources {
							q.With = g.SomeSpecifiers()
							answers[checkDecisions(t, decider, g, q)]++
						}
					}
				}
			}
			if answers[true] < 40*scale || answers[false] < 40*scale {
				t.Errorf("the graphs are too one-sided to show much: %v", answers)
			}
		})
	}
}

func checkDecisions(t *testing.T, decider *access.Decider, g *model.Graph, q access.Question) (allowed bool) {
	t.Helper()
	decision, err := decider.Explain(t.Context(), q)
	rig.Must(t, err)
	tree := strings.Join(decision.Path.Draw(), "\n")
	if allowed = g.Can(q.Subject, q.Action, q.Resource, q.With); decision.Allowed != allowed || strings.Contains(tree, "✗") == allowed {
		t.Fatalf("can %+v: got %v, want %v\n%s", q, decision.Allowed, allowed, tree)
	}
	combinations, err := decider.HowCan(t.Context(), q)
	rig.Must(t, err)
	var got []string
	for _, combination := range combinations {
		var pairs []string
		for _, key := range slices.Sorted(maps.Keys(combination)) {
			pairs = append(pairs, key+"="+combination[key])
		}
		got = append(got, strings.Join(pairs, " "))
	}
	if err := rig.Compare(g.HowCan(q.Subject, q.Action, q.Resource, q.With), got); err != nil {
		t.Fatalf("how-can %+v: %v", q, err)
	}
	if len(combinations) > 0 {
		maps.Copy(q.With, combinations[len(combinations)/2])
		if decision, err := decider.Can(t.Context(), q); !decision.Allowed {
			t.Fatalf("how-can listed %+v, and can denies it: %v", q, err)
		}
	}
	return allowed
}

func checkLookups(t *testing.T, decider *access.Decider, g *model.Graph, q access.Question) {
	t.Helper()
	expect := func(what string, candidates []string, holds func(string) bool) func([]string, error) {
		return func(got []string, err error) {
			rig.Must(t, err)
			if err := rig.Compare(slices.DeleteFunc(slices.Clone(candidates), func(id string) bool { return !holds(id) }), got); err != nil {
				t.Fatalf("%s %+v: %v", what, q, err)
			}
		}
	}
	for i, subject := range slices.Concat(g.Users, g.Groups) {
		q.Subject = subject
		can, under := func(id string) bool { return g.Can(subject, q.Action, id, q.With) }, g.Resources[i%4]
		expect("what-can", g.Resources, can)(decider.WhatCan(t.Context(), q, "", ""))
		expect("what-can under "+under, g.Resources[4:], func(id string) bool { return can(id) && g.Within(id, under) })(decider.WhatCan(t.Context(), q, "loadbalancer", under))
	}
	q.Subject = ""
	for _, q.Resource = range g.Resources {
		can := func(id string) bool { return g.Can(id, q.Action, q.Resource, q.With) }
		expect("who-can", g.Users, can)(decider.WhoCan(t.Context(), q, ""))
		expect("who-can of groups", g.Groups, can)(decider.WhoCan(t.Context(), q, "group"))
	}
}
