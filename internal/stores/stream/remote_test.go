package stream

import (
	"testing"

	"github.com/nats-io/nats.go/jetstream"
)

func TestAReplicaThatMayBeBehindSettlesOnlyWhatCannotChange(t *testing.T) {
	leader := jetstream.StreamState{Msgs: 9, FirstSeq: 1, LastSeq: 9}
	for _, test := range []struct {
		request   getRequest
		delivered uint64
		want      bool
	}{
		{getRequest{Sequence: 5}, 5, true},
		{getRequest{Sequence: 5}, 6, true},
		{getRequest{Sequence: 5}, 0, false},
		{getRequest{Sequence: 5, NextFor: "a"}, 7, true},
		{getRequest{Sequence: 5, NextFor: "a"}, 0, false},
		{getRequest{LastFor: "a"}, 9, true},
		{getRequest{LastFor: "a"}, 8, false},
		{getRequest{LastFor: "a"}, 0, false},
	} {
		if got := test.request.isSettledBy(Message{Sequence: test.delivered}, leader); got != test.want {
			t.Errorf("%+v, given %d: got %t", test.request, test.delivered, got)
		}
	}
}
