package access

import (
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/decisions/abac"
	"github.com/relsync/relsync/internal/stores/spicedb"
)

const maxCombinations = 10_000

var errTooMany = invalid("the answer has more than the limit of 10,000 combinations; fix some keys with --with")

// HowCan returns the combinations of specifiers under which Can holds, for the
// keys that the question leaves open. It is empty if there are none.
func (d *Decider) HowCan(ctx context.Context, question Question) ([]map[string]string, error) {
	q, err := d.resolve(question, parts{subject: true, resource: true})
	if err != nil {
		return nil, err
	}
	grants, err := d.grants(ctx, q)
	if err != nil {
		return nil, err
	}
	combinations := map[tuple.Specifiers]map[string]string{}
	for _, grant := range grants {
		expanded, err := d.expand(q, grant)
		for _, combination := range expanded {
			combinations[tuple.NewSpecifiers(combination)] = combination
		}
		if err != nil || len(combinations) > maxCombinations {
			return nil, errTooMany
		}
	}
	sorted := []map[string]string{}
	for _, key := range slices.Sorted(maps.Keys(combinations)) {
		sorted = append(sorted, combinations[key])
	}
	return sorted, nil
}

// grants returns the specifiers of each way in which the subject holds the action.
// Rules do not see specifiers, so an allow by one holds for all of them.
func (d *Decider) grants(ctx context.Context, q resolved) (grants []tuple.Condition, err error) {
	var verdict abac.Verdict
	if d.Rules.Lists(q.Action) {
		if verdict, err = d.verdict(ctx, q); err != nil || verdict.Effect == abac.Deny {
			return nil, err
		}
	}
	if verdict.Effect == abac.Allow {
		grants = append(grants, tuple.Condition{})
	}
	if !q.isAction {
		return grants, nil
	}
	found, err := d.search(ctx, q)
	for _, p := range found.proofs {
		if p.lacks == "" {
			grants = append(grants, p.condition)
		}
	}
	if errors.Is(err, spicedb.ErrCycle) && len(found.proofs) > 0 {
		err = nil
	}
	return grants, err
}

// expand returns what one grant covers: each bound value with its descendants, and * as it is.
func (d *Decider) expand(q resolved, grant tuple.Condition) ([]map[string]string, error) {
	bound := grant.Specifiers.Map()
	choices, size := map[string][]string{}, 1
	for key, value := range bound {
		lineage, _ := d.Policy.SpecifierPath(key, value) // none if the policy has dropped the value
		if path, given := q.asked[key]; len(lineage) == 0 || given && !slices.Contains(path, value) {
			return nil, nil
		}
	}
	for _, key := range d.Policy.SpecifierKeys() {
		if _, given := q.asked[key]; given {
			continue
		}
		if choices[key] = []string{names.Any}; bound[key] != "" {
			choices[key] = slices.DeleteFunc(d.Policy.SpecifierValues(key), func(value string) bool {
				path, _ := d.Policy.SpecifierPath(key, value)
				return !slices.Contains(path, bound[key])
			})
		}
		if size *= len(choices[key]); size > maxCombinations {
			return nil, errTooMany
		}
	}
	combinations := make([]map[string]string, size)
	for i := range combinations {
		combinations[i] = map[string]string{}
	}
	period := 1
	for key, values := range choices {
		for i, combination := range combinations {
			combination[key] = values[i/period%len(values)]
		}
		period *= len(values)
	}
	return combinations, nil
}
