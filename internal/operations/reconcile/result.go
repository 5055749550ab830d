package reconcile

import (
	"slices"

	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/operations/wholestate"
)

const (
	// maxDifferences bounds the differences that a Result lists.
	maxDifferences = 1000
	// maxTuples bounds the added tuples that a Difference lists, and the removed ones.
	maxTuples = 100
)

// Kind is how a resource or a row differs.
type Kind string

const (
	// Missing means that it is only in the export.
	Missing Kind = "missing"
	// Different means that it is in both the export and the state, and they disagree.
	Different Kind = "different"
	// LeftOver means that it is only in the state.
	LeftOver Kind = "left over"
)

// Difference is one resource or row that needs correcting.
type Difference struct {
	Kind Kind   `json:"kind"`
	ID   string `json:"id"`
	wholestate.TupleChanges
}

// Result says what a reconcile finds.
type Result struct {
	AsOf uint64 `json:"as_of"`
	// Listed counts the resources or rows in the export.
	Listed    int `json:"listed"`
	Missing   int `json:"missing"`
	Different int `json:"different"`
	LeftOver  int `json:"left_over"`
	// LeftAlone counts those that differ, but that the log has changed since the export began.
	LeftAlone int `json:"left_alone"`
	// Tuples counts those that the type or table has before the corrections.
	Tuples int `json:"tuples"`
	// Add and Remove count the tuples that the corrections change.
	Add    int `json:"add"`
	Remove int `json:"remove"`
	wholestate.Widening
	// Uncovered lists the relations that have tuples, and of which the export says nothing.
	// Those tuples stay.
	Uncovered []string `json:"unspoken"`
	// NoneCovered says that there are such relations and that the export covers no other, as when
	// it has lost a column.
	NoneCovered bool `json:"-"`
	// Differences lists the first 1,000.
	Differences []Difference `json:"differences"`
	// Corrections counts the messages to append. Once they are appended, Last is the newest's sequence.
	Corrections int    `json:"corrections"`
	Last        uint64 `json:"last"`
}

// Clean reports whether there is nothing to correct.
func (r Result) Clean() bool { return r.Corrections == 0 }

func (r *Result) addUncovered(relation string) {
	if !slices.Contains(r.Uncovered, relation) {
		r.Uncovered = append(r.Uncovered, relation)
	}
}

func (r *Result) hasRoom() bool { return len(r.Differences) < maxDifferences }

// addUpdates counts the tuples that one correction changes, and lists the first in its difference.
func (r *Result) addUpdates(difference *Difference, updates []tuple.Update, namespace string) {
	list := func(texts []string, update tuple.Update) []string {
		if !r.hasRoom() || len(texts) == maxTuples {
			return texts
		}
		return append(texts, update.Text(namespace))
	}
	for _, update := range updates {
		if update.Delete {
			r.Remove++
			difference.Removed = list(difference.Removed, update)
		} else {
			r.Add++
			difference.Added = list(difference.Added, update)
		}
	}
}

func (r *Result) addDifference(difference Difference) {
	switch difference.Kind {
	case Missing:
		r.Missing++
	case Different:
		r.Different++
	case LeftOver:
		r.LeftOver++
	}
	if r.hasRoom() {
		r.Differences = append(r.Differences, difference)
	}
}
