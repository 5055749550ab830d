package eventlog

import (
	"testing"

	"github.com/nats-io/nats.go/jetstream"
)

func TestNewestGap(t *testing.T) {
	for _, c := range []struct {
		name        string
		state       jetstream.StreamState
		first, last uint64
	}{
		{"empty", jetstream.StreamState{}, 0, 0},
		{"complete", jetstream.StreamState{Msgs: 9, FirstSeq: 1, LastSeq: 9}, 0, 0},
		{"trimmed", jetstream.StreamState{Msgs: 6, FirstSeq: 4, LastSeq: 9}, 1, 3},
		{"two gaps", jetstream.StreamState{Msgs: 6, FirstSeq: 1, LastSeq: 9, Deleted: []uint64{7, 3, 6}}, 6, 7},
	} {
		first, last := newestGap(c.state)
		if first != c.first || last != c.last {
			t.Errorf("%s: got %d to %d, want %d to %d", c.name, first, last, c.first, c.last)
		}
	}
}
