// Package graph holds the result of some events in memory, for what needs no server.
package graph

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/relsync/relsync/internal/core/engine"
	"github.com/relsync/relsync/internal/core/op"
	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/core/tuple"
)

// Graph is an engine.State that stands in for both the ledger and SpiceDB.
type Graph struct {
	records map[string][]byte
	// tuples holds each tuple by its key, under the ID of each of its ends.
	tuples map[string]map[tuple.Tuple]tuple.Tuple
}

// New returns an empty graph.
func New() *Graph {
	return &Graph{records: map[string][]byte{}, tuples: map[string]map[tuple.Tuple]tuple.Tuple{}}
}

// Commit stores a message's effect.
func (g *Graph) Commit(effect engine.Effect) {
	maps.Copy(g.records, effect.Records)
	for _, update := range effect.Updates {
		for _, id := range []string{update.Resource.ID, update.Subject.ID} {
			if g.tuples[id] == nil {
				g.tuples[id] = map[tuple.Tuple]tuple.Tuple{}
			}
			if update.Delete {
				delete(g.tuples[id], update.Key())
			} else {
				g.tuples[id][update.Key()] = update.Tuple
			}
		}
	}
}

// Run applies a plan as a worker would, and returns what it did.
func (g *Graph) Run(plan *op.Plan) (engine.Effect, error) {
	truncated, err := g.truncateRows(plan)
	if err != nil {
		return engine.Effect{}, err
	}
	effect, err := engine.Apply(g, plan)
	if err != nil {
		return engine.Effect{}, err
	}
	g.Commit(effect)
	effect.Updates = append(truncated, effect.Updates...)
	return effect, nil
}

// truncateRows ends the rows of the table that a plan truncates, if it does.
func (g *Graph) truncateRows(plan *op.Plan) ([]tuple.Update, error) {
	prefix := plan.Truncates()
	if prefix == "" {
		return nil, nil
	}
	var all []tuple.Update
	for _, id := range slices.Sorted(maps.Keys(g.records)) {
		if !strings.HasPrefix(id, prefix) {
			continue
		}
		edit := record.NewEdit(g.Records)
		updates, err := engine.TruncateRow(edit, g, plan, id)
		if err != nil {
			return nil, err
		}
		records, err := edit.Changes()
		if err != nil {
			return nil, err
		}
		g.Commit(engine.Effect{Records: records, Updates: updates})
		all = append(all, updates...)
	}
	return all, nil
}

// All returns every tuple that has not expired.
func (g *Graph) All() []tuple.Tuple {
	var all []tuple.Tuple
	now := time.Now()
	for id, tuples := range g.tuples {
		for _, t := range tuples {
			if t.Resource.ID == id && !t.Condition.Expired(now) {
				all = append(all, t)
			}
		}
	}
	return all
}

// Sorted is All in SpiceDB's notation.
func (g *Graph) Sorted(namespace string) []string {
	lines := []string{}
	for _, t := range g.All() {
		lines = append(lines, t.Text(namespace))
	}
	slices.Sort(lines)
	return lines
}

// Records implements engine.State.
func (g *Graph) Records(keys ...string) ([][]byte, error) { return record.SourceOf(g.records)(keys...) }

// Tuples implements engine.State, for a filter that names a resource or a subject.
func (g *Graph) Tuples(filter tuple.Filter) ([]tuple.Tuple, error) {
	var tuples []tuple.Tuple
	for _, t := range g.tuples[cmp.Or(filter.Resource.ID, filter.Subject.ID)] {
		if filter.Matches(t) {
			tuples = append(tuples, t)
		}
	}
	slices.SortFunc(tuples, tuple.Tuple.Compare)
	return tuples, nil
}

// Details implements access.Ledger.
func (g *Graph) Details(_ context.Context, ids ...string) ([]engine.Details, error) {
	all := make([]engine.Details, len(ids))
	for i, id := range ids {
		details, err := engine.DetailsOf(g.records[id])
		if err != nil {
			return nil, err
		}
		all[i] = details
	}
	return all, nil
}

// EachRecord implements access.Ledger.
func (g *Graph) EachRecord(_ context.Context, each func(id string, stored []byte) error) error {
	for key, stored := range g.records {
		if class, _ := record.SplitKey(key); class != record.Records {
			continue
		}
		if err := each(key, stored); err != nil {
			return err
		}
	}
	return nil
}
