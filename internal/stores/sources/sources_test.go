package sources

import (
	"slices"
	"testing"

	"github.com/nats-io/nats.go/jetstream"
)

func TestTheStoredFormOfWatermarks(t *testing.T) {
	const value = `{"version":1,"log":"L","marks":{"S":{"created":"2026-01-02T03:00:00Z","through":1,"seen":2,"at":3,"lost":"x"}}}`
	got, err := decodeStored([]byte(value))
	if err != nil || string(got.encode()) != value {
		t.Fatalf("got %s, %v", got.encode(), err)
	}
	mark := got.BySource["S"]
	if mark.Through != 1 || mark.LastEvent != 2 || mark.LogEnd != 3 {
		t.Errorf("got %+v", mark)
	}
}

func TestWhatHasGoneFromASource(t *testing.T) {
	source := jetstream.StreamState{FirstSeq: 5, Deleted: []uint64{12, 9, 7}}
	for _, c := range []struct {
		after, through uint64
		want           []uint64
	}{
		{2, 10, []uint64{3, 4, 7, 9}},
		{0, 2, []uint64{1, 2}},
		{7, 9, []uint64{9}},
		{4, 6, nil},
	} {
		gone := goneBetween(source, c.after, c.through)
		var got []uint64
		for sequence := range uint64(15) {
			if gone.contains(sequence) {
				got = append(got, sequence)
			}
		}
		if !slices.Equal(got, c.want) || gone.count() != uint64(len(c.want)) {
			t.Errorf("after %d through %d: got %v, counted as %d; want %v", c.after, c.through, got, gone.count(), c.want)
		}
	}
}

func TestReached(t *testing.T) {
	for _, c := range []struct {
		name         string
		now, earlier State
		want         bool
	}{
		{"no lag", State{}, State{Last: 9}, true},
		{"a problem", State{Problem: "does not answer"}, State{}, false},
		{"only newer events wait", State{Lag: 3, Copied: 9}, State{Last: 9}, true},
		{"an earlier event waits", State{Lag: 3, Copied: 8}, State{Last: 9}, false},
		{"the earlier check failed", State{Lag: 3, Copied: 9}, State{Problem: "does not answer"}, false},
		{"the earlier check lacks it", State{Lag: 3, Copied: 9}, State{Name: "other"}, false},
		{"it cannot be compared", State{Lag: 3}, State{}, false},
	} {
		if Reached([]State{c.now}, []State{c.earlier}) != c.want {
			t.Errorf("%s: want %v", c.name, c.want)
		}
	}
}
