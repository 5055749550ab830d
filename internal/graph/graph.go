// Package graph holds the result of some events in memory, for what needs no server.
package graph

import (
	"cmp"
	"maps"
	"slices"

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

// Sorted returns every tuple, in SpiceDB's notation.
func (g *Graph) Sorted(namespace string) []string {
	lines := []string{}
	for id, tuples := range g.tuples {
		for tuple, caveat := range tuples {
			if tuple.Caveat = caveat; tuple.Resource.ID == id {
				lines = append(lines, tuple.Text(namespace))
			}
		}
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
