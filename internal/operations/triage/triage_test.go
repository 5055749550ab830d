package triage

import (
	"slices"
	"testing"
	"time"

	"github.com/relsync/relsync/internal/core/outcome"
	"github.com/relsync/relsync/internal/stores/deadletter"
)

func TestAShapeLeavesOutTheValuesOfOneEvent(t *testing.T) {
	for _, c := range []struct{ errorText, want string }{
		{`invalid ID "a b"`, `invalid ID "…"`},
		{`invalid ID "a very long"…`, `invalid ID "…"`},
		{`unknown relation "veiwer"; did you mean "viewer"?`, `unknown relation "veiwer"; did you mean "viewer"?`},
		{`invalid character 'x' at byte 17`, `invalid character … at byte …`},
		{`id (data.ids[0] + "x"): no such key`, `id (data.ids[0] + "x"): no such key`},
		{`cannot read {"a": 1} as text`, `cannot read …`},
		{`readme cannot have user:ann`, `… cannot have …`},
		{`loadbal-a1 has no parent`, `loadbal-… has no parent`},
		{``, ``},
	} {
		if got := shapeOf(c.errorText, "readme"); got != c.want {
			t.Errorf("the shape of %s is %s, want %s", c.errorText, got, c.want)
		}
	}
}

var noon = time.Date(2027, 1, 5, 12, 0, 0, 0, time.UTC)

// someLetters returns letters with the sequences 1 to 4, a minute apart. The last is a revocation.
func someLetters() []*Letter {
	stored := []deadletter.Letter{
		{Reason: outcome.Malformed, Error: "not JSON"},
		{Reason: outcome.InvalidID, Error: `invalid ID "a b"`, Source: "billing", Type: "invoice", Resource: "i1"},
		{Reason: outcome.InvalidID, Error: `invalid ID "c d"`, Source: "billing", Type: "invoice", Resource: "i2"},
		{Reason: outcome.Unmapped, Source: "docs", EventType: "document.unshared", Revokes: []string{"a tuple"}},
	}
	causes := classifier{}
	var letters []*Letter
	for i, letter := range stored {
		letter.State = deadletter.Dead
		letter.Sequence = uint64(i + 1)
		letter.Time = noon.Add(time.Duration(i) * time.Minute)
		letters = append(letters, causes.classify(letter))
	}
	return letters
}

// Operators keep these IDs in scripts, so they must not change from one release to the next.
func TestTheIDOfACauseIsStable(t *testing.T) {
	if got, want := someLetters()[1].Cause.ID, "074456d8c4"; got != want {
		t.Errorf("the ID is %s, want %s", got, want)
	}
}

func TestFailedRevocationsComeFirstAndThenTheLargestGroup(t *testing.T) {
	type summary struct {
		first, last     uint64
		count, revoking int
	}
	var got []summary
	for _, g := range GroupByCause(someLetters()) {
		got = append(got, summary{first: g.First, last: g.Last, count: g.Count, revoking: g.Revoking})
	}
	want := []summary{
		{first: 4, last: 4, count: 1, revoking: 1},
		{first: 2, last: 3, count: 2},
		{first: 1, last: 1, count: 1},
	}
	if !slices.Equal(got, want) {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestFilters(t *testing.T) {
	letters := someLetters()
	for name, c := range map[string]struct {
		filter Filter
		want   []uint64
		hints  []string
	}{
		"no filter":            {want: []uint64{1, 2, 3, 4}},
		"any value of a list":  {filter: Filter{Reasons: []string{"malformed", "unmapped"}}, want: []uint64{1, 4}},
		"every list":           {filter: Filter{Reasons: []string{"malformed"}, Types: []string{"invoice"}}},
		"a cause":              {filter: Filter{Causes: []string{letters[1].Cause.ID}}, want: []uint64{2, 3}},
		"a pattern":            {filter: Filter{EventTypes: []string{"document.*"}}, want: []uint64{4}},
		"with or without type": {filter: Filter{Resources: []string{"invoice:i1", "i2"}}, want: []uint64{2, 3}},
		"between two times":    {filter: Filter{After: letters[0].Time, Before: letters[2].Time}, want: []uint64{2}},
		"a mistyped value": {
			filter: Filter{Sources: []string{"biling", "docs"}},
			want:   []uint64{4},
			hints:  []string{`no dead letter has the source "biling"; did you mean "billing"?`},
		},
	} {
		selection := c.filter.apply(letters)
		var got []uint64
		for _, letter := range selection.Letters {
			got = append(got, letter.Sequence)
		}
		if !slices.Equal(got, c.want) || !slices.Equal(selection.Hints, c.hints) {
			t.Errorf("%s: got %v and %q, want %v and %q", name, got, selection.Hints, c.want, c.hints)
		}
		if got, want := c.filter.IsEmpty(), name == "no filter"; got != want {
			t.Errorf("%s: IsEmpty is %t, want %t", name, got, want)
		}
	}
}

func TestThereAreNoHintsWithoutLetters(t *testing.T) {
	if hints := (Filter{Sources: []string{"billing"}}).apply(nil).Hints; len(hints) > 0 {
		t.Errorf("got %q", hints)
	}
}

func TestSummaries(t *testing.T) {
	for _, c := range []struct{ got, want string }{
		{Describe(nil), "0 dead letters"},
		{
			Describe(someLetters()),
			"4 dead letters: 2 invalid_id, 1 malformed, 1 unmapped; access is left standing by 4",
		},
		{Totals([]Result{{Outcome: Applied}}), "1 dead letter: 1 applied, 0 superseded, 0 still failing"},
		{Totals([]Result{{Outcome: Dropped}, {Outcome: Applied}}), "2 dead letters: 1 applied, 1 dropped"},
	} {
		if c.got != c.want {
			t.Errorf("got %q, want %q", c.got, c.want)
		}
	}
}

func TestALetterTellsWhatBecameOfIt(t *testing.T) {
	resolved := func(status outcome.Status, reason outcome.Reason) deadletter.Letter {
		return deadletter.Letter{State: deadletter.Resolved, Result: outcome.Outcome{Status: status, Reason: reason}}
	}
	for _, c := range []struct {
		letter deadletter.Letter
		want   string
	}{
		{resolved(outcome.Applied, ""), "applied"},
		{resolved(outcome.Skipped, outcome.Ignored), "applied"},
		{resolved(outcome.Skipped, outcome.Deleted), "superseded"},
		{deadletter.Letter{State: deadletter.Dead, Error: "not JSON"}, "still failing: not JSON"},
		{deadletter.Letter{State: deadletter.Dropped}, "dropped"},
	} {
		if got := resultOf(c.letter).String(); got != c.want {
			t.Errorf("%+v gives %q, want %q", c.letter, got, c.want)
		}
	}
}
