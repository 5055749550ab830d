package eventlog

import (
	"errors"
	"testing"

	"github.com/nats-io/nats.go"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/planner"
	"github.com/relsync/relsync/internal/core/wire"
	"github.com/relsync/relsync/internal/stores/stream"
)

var testLog = Unopened(Config{Name: "R", Prefix: "p"})

// decodeAtTen decodes a message as if the log had stored it at sequence 10.
func decodeAtTen(sent *nats.Msg) (Decoded, error) {
	return testLog.Decode(stream.Message{Sequence: 10, Subject: sent.Subject, Header: sent.Header, Data: sent.Data})
}

func TestTheStoredFormOfEntries(t *testing.T) {
	command := Command{Verb: "delete", Resource: "doc-1"}
	for _, c := range []struct {
		sent          *nats.Msg
		subject, data string
	}{
		{testLog.RemapMessage("ann"), "remap", `{"version":3,"by":"ann"}`},
		{testLog.MarkerMessage(Marker{Sequence: 3, After: 4}), "retry", `{"version":1,"sequence":3,"after":4}`},
		{testLog.CommandMessage(planner.Guarded, command), "api", `{"version":1,"verb":"delete","resource":"doc-1"}`},
		{testLog.CommandMessage(planner.Reconciled, command), "reconcile", `{"version":2,"verb":"delete","resource":"doc-1"}`},
	} {
		if c.sent.Subject != "relsync.R.log."+c.subject || string(c.sent.Data) != c.data {
			t.Errorf("got %s on %s, want %s", c.sent.Data, c.sent.Subject, c.data)
		}
	}
}

func TestAMarkerMustBeAboutAnEarlierMessage(t *testing.T) {
	marker := Marker{Sequence: 9, After: 9, Drop: true, By: "ann", Note: "a typo"}
	got, err := decodeAtTen(testLog.MarkerMessage(marker))
	if err != nil || got.Marker == nil || *got.Marker != marker {
		t.Errorf("about an earlier message: got %+v, %v", got.Marker, err)
	}
	marker.Sequence = 10
	got, err = decodeAtTen(testLog.MarkerMessage(marker))
	if err != nil || !errors.Is(got.Event.Err, wire.ErrMalformed) {
		t.Errorf("about itself: got %+v, %v", got, err)
	}
}

func TestOnlyRequestsTakeEffectWhereTheyStand(t *testing.T) {
	want := map[planner.Origin]uint64{planner.Requested: 10, planner.Guarded: 10, planner.Imported: 4, planner.Reconciled: 4}
	for origin, position := range want {
		got, err := decodeAtTen(testLog.CommandMessage(origin, Command{Verb: "delete", Resource: "doc-1", AsOf: 4}))
		if err != nil || got.Event.Position != position {
			t.Errorf("%s: got position %d, %v; want %d", origin, got.Event.Position, err, position)
		}
	}
}

func TestACopyFromASourceIsAlwaysAnEvent(t *testing.T) {
	copied := testLog.RemapMessage("ann")
	copied.Header = nats.Header{sourceHeader: {"ORDERS 17"}}
	got, err := decodeAtTen(copied)
	if err != nil || got.Kind != "" || got.Event.Message == nil {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestAnEntryFromANewerReleaseStopsTheReader(t *testing.T) {
	_, err := decodeAtTen(&nats.Msg{Subject: testLog.Subject(Remap), Data: []byte(`{"version":4,"by":7}`)})
	if !errors.Is(err, names.ErrNewerFormat) {
		t.Errorf("got %v", err)
	}
}
