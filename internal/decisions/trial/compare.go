package trial

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/relsync/relsync/internal/core/tuple"
)

// compareDeadLetters compares the reasons, in any order.
func compareDeadLetters(expected []string, rejections []rejection) []Failure {
	var found, why []string
	for _, rejected := range rejections {
		found = append(found, string(rejected.reason))
		why = append(why, fmt.Sprintf("event %d (%s): %s", rejected.number, rejected.reason, rejected.detail))
	}
	if slices.Equal(sorted(found), sorted(expected)) {
		return nil
	}
	return []Failure{{What: "dead letters", Expected: listOrNone(expected), Found: listOrNone(found), Why: why}}
}

func sorted(items []string) []string { return slices.Sorted(slices.Values(items)) }

func listOrNone(items []string) string { return cmp.Or(strings.Join(items, ", "), "none") }

// compareTuples sorts the tuples, and reports each that is extra or missing. A nil list expects
// nothing in particular, but an empty one expects no tuples.
func (r *Runner) compareTuples(expected []string, tuples []tuple.Tuple) []Failure {
	if expected == nil {
		return nil
	}
	var failures []Failure
	missing := slices.Clone(expected)
	slices.SortFunc(tuples, tuple.Tuple.Compare)
	for _, found := range tuples {
		spellings := r.spellings(found)
		matches := func(text string) bool { return slices.Contains(spellings, text) }
		if slices.ContainsFunc(missing, matches) {
			missing = slices.DeleteFunc(missing, matches)
		} else {
			failures = append(failures, Failure{What: spellings[0], Expected: "no such tuple", Found: "the tuple"})
		}
	}
	for _, text := range missing {
		failures = append(failures, Failure{What: text, Expected: "the tuple", Found: "no such tuple"})
	}
	return failures
}

// spellings returns the ways in which a test may write a tuple: with its IDs plain or as SpiceDB has
// them, and with or without its namespace and its condition. The first is the one to show.
func (r *Runner) spellings(found tuple.Tuple) []string {
	var spellings []string
	for _, stored := range []tuple.Tuple{found, found.Key()} {
		plain := stored
		plain.Resource.ID = r.Policy.ShowID(stored.Resource.ID)
		plain.Subject.ID = r.Policy.ShowID(stored.Subject.ID)
		spellings = append(spellings, plain.Text(""), stored.Text(""), stored.Text(r.SpiceDB.Namespace()))
	}
	return spellings
}
