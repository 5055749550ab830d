// Package graph holds the result of some events in memory, for what needs no server.
package graph

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/translator"
)

// Graph is a translator.State that also stands in for SpiceDB.
type Graph struct {
	records map[string]translator.Record
	// tuples holds each tuple's caveat by its key, under the ID of each of its ends.
	tuples map[string]map[translator.Tuple]translator.Caveat
}

// New returns an empty graph.
func New() *Graph {
	return &Graph{map[string]translator.Record{}, map[string]map[translator.Tuple]translator.Caveat{}}
}

// Apply folds an event's effect in.
func (g *Graph) Apply(effect translator.Effect) {
	maps.Copy(g.records, effect.Records)
	for _, update := range effect.Updates {
		for _, id := range []string{update.Resource.ID, update.Subject.ID} {
			if g.tuples[id] == nil {
				g.tuples[id] = map[translator.Tuple]translator.Caveat{}
			}
			if g.tuples[id][update.Key()] = update.Caveat; update.Delete {
				delete(g.tuples[id], update.Key())
			}
		}
	}
}

// Run applies an event as a worker would, and returns what it did.
func (g *Graph) Run(rules *translator.Translator, event translator.Event) (translator.Effect, error) {
	plan, ended := rules.Plan(event), []translator.Update(nil)
	if prefix := plan.Truncates(); prefix != "" {
		for _, id := range slices.Sorted(maps.Keys(g.records)) {
			if !strings.HasPrefix(id, prefix) {
				continue
			}
			edit := translator.NewEdit(g)
			updates, err := rules.EndRow(edit, g, plan, id)
			records, editErr := translator.Changes(edit)
			if err = cmp.Or(err, editErr); err != nil {
				return translator.Effect{}, err
			}
			g.Apply(translator.Effect{Records: records, Updates: updates})
			ended = append(ended, updates...)
		}
	}
	effect, err := rules.Apply(g, plan)
	g.Apply(effect)
	effect.Updates = append(ended, effect.Updates...)
	return effect, err
}

// All returns every tuple that has not expired.
func (g *Graph) All() (all []translator.Tuple) {
	now := time.Now()
	for id, tuples := range g.tuples {
		for tuple, caveat := range tuples {
			if tuple.Caveat = caveat; tuple.Resource.ID == id && !caveat.Expired(now) {
				all = append(all, tuple)
			}
		}
	}
	return all
}

// Sorted is All in SpiceDB's notation.
func (g *Graph) Sorted(namespace string) []string {
	lines := []string{}
	for _, tuple := range g.All() {
		lines = append(lines, tuple.Text(namespace))
	}
	slices.Sort(lines)
	return lines
}

// Records implements translator.State.
func (g *Graph) Records(keys ...string) ([]translator.Record, error) {
	records := make([]translator.Record, len(keys))
	for i, key := range keys {
		records[i] = g.records[key]
	}
	return records, nil
}

// Tuples implements translator.State, for a filter that names a resource or a subject.
func (g *Graph) Tuples(filter translator.Filter) (tuples []translator.Tuple, _ error) {
	for tuple, caveat := range g.tuples[cmp.Or(filter.Resource.ID, filter.Subject.ID)] {
		if tuple.Caveat = caveat; filter.Matches(tuple) {
			tuples = append(tuples, tuple)
		}
	}
	slices.SortFunc(tuples, translator.Tuple.Compare)
	return tuples, nil
}

// Details implements access.Ledger.
func (g *Graph) Details(_ context.Context, ids ...string) (details []translator.Details, err error) {
	details = make([]translator.Details, len(ids))
	for i := 0; i < len(ids) && err == nil; i++ {
		details[i], err = g.records[ids[i]].Details()
	}
	return details, err
}

// EachRecord implements access.Ledger.
func (g *Graph) EachRecord(_ context.Context, each func(id string, stored translator.Record) error) (err error) {
	for id, stored := range g.records {
		if class, _ := record.SplitKey(id); class == record.Records && err == nil {
			err = each(id, stored)
		}
	}
	return err
}
