package stream

import (
	"errors"
	"testing"
)

func TestSearchFindsTheLowestSequenceThatPasses(t *testing.T) {
	for _, c := range []struct {
		name                         string
		first, last, threshold, want uint64
	}{
		{"all pass", 5, 9, 1, 5},
		{"some pass", 5, 9, 7, 7},
		{"only the last passes", 5, 9, 9, 9},
		{"none passes", 5, 9, 20, 10},
		{"the range is empty", 5, 4, 1, 5},
	} {
		got, err := Search(c.first, c.last, func(sequence uint64) (bool, error) { return sequence >= c.threshold, nil })
		if err != nil || got != c.want {
			t.Errorf("%s: got %d, %v; want %d", c.name, got, err, c.want)
		}
	}
}

func TestSearchStopsAtTheFirstError(t *testing.T) {
	failure := errors.New("no answer")
	calls := 0
	_, err := Search(1, 1000, func(uint64) (bool, error) {
		calls++
		return false, failure
	})
	if !errors.Is(err, failure) || calls != 1 {
		t.Errorf("got %v after %d calls", err, calls)
	}
}
