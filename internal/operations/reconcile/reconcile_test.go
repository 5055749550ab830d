package reconcile

import (
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/relsync/relsync/internal/core/correction"
	"github.com/relsync/relsync/internal/core/op"
	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/core/tuple"
)

var noon = time.Date(2027, 1, 5, 12, 0, 0, 0, time.UTC)

func until(expiry time.Time) tuple.Condition { return tuple.Condition{}.Until(expiry) }

func TestChangesSurvivePacking(t *testing.T) {
	onNetwork := tuple.NewCaveat("on_network", map[string]any{"cidr": "10.0.0.0/8"})
	changes := op.Changes{
		{Slot: "viewer", Action: op.Set, Form: "~user"},
		{Slot: record.AttributePrefix + "tags", Action: op.Set, IsList: true, Values: []string{"", "a\x00b"}},
		{Slot: "owner", Action: op.Remove, Values: []string{strings.Repeat("long", 100)}},
		{
			Slot:   "editor",
			Action: op.Add,
			Values: []string{"user:ann", "user:bob", "user:eve"},
			Conditions: map[string]tuple.Condition{
				"user:ann": {Caveat: onNetwork, Expiry: noon},
				"user:eve": {Specifiers: "env=prod"},
			},
		},
	}
	for n := 1; n <= len(changes); n++ {
		if got := unpackChanges(packChanges(changes[:n])); !reflect.DeepEqual(got, changes[:n]) {
			t.Errorf("got %+v, want %+v", got, changes[:n])
		}
	}
	if got := unpackChanges(packChanges(nil)); len(got) > 0 {
		t.Errorf("no changes came back as %+v", got)
	}
}

func TestARowSurvivesPacking(t *testing.T) {
	row := exportedRow{digest: 1<<63 + 5, line: 70_000, payload: []byte(`{"id":1}`)}
	if got := unpackRow(packRow(row)); !reflect.DeepEqual(got, row) {
		t.Errorf("got %+v, want %+v", got, row)
	}
}

func TestEntriesSortByIDAndThenAsTheyWereRead(t *testing.T) {
	keys := []string{entryKey("doc:a", 9), entryKey("doc:a", 16), entryKey("doc:a-b", 1), entryKey("doc:b", 2)}
	if !slices.IsSorted(keys) {
		t.Errorf("%q is not in order", keys)
	}
}

func TestLaterLinesOfTheExportChangeEarlierOnes(t *testing.T) {
	var entries [][]byte
	for _, change := range []op.Change{
		{Action: op.Add, Values: []string{"team:eng#member", "team:ops#member", "user:ann"}},
		{Action: op.Remove, Values: []string{"team:ops#member"}},
		{
			Action:     op.Set,
			Form:       record.FormOf("user:bob"),
			Values:     []string{"user:bob"},
			Conditions: map[string]tuple.Condition{"user:bob": until(noon)},
		},
	} {
		change.Slot = "viewer"
		entries = append(entries, packChanges(op.Changes{change}))
	}
	want := map[string]tuple.Condition{"team:eng#member": {}, "user:bob": until(noon)}
	if got := desiredSlots(entries)["viewer"].members; !reflect.DeepEqual(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestAnExportCoversWhatItGivesSubjects(t *testing.T) {
	covered := coverage{}
	covered.add(op.Change{Slot: "owner", Action: op.Add})
	covered.add(op.Change{Slot: "viewer", Action: op.Set, Form: record.FormOf("user:ann")})
	covered.add(op.Change{Slot: "editor", Action: op.Remove})
	for _, c := range []struct {
		slot, value string
		want        bool
	}{
		{"owner", "team:eng#member", true},
		{"viewer", "user:bob", true},
		{"viewer", "team:eng#member", false},
		{"editor", "user:bob", false},
	} {
		if got := covered.includes(c.slot, c.value); got != c.want {
			t.Errorf("%s of %s: got %t, want %t", c.value, c.slot, got, c.want)
		}
	}
}

func TestAnExpiredTupleIsAsGoodAsNone(t *testing.T) {
	present := func(c tuple.Condition) record.Member {
		return record.Member{State: record.Present, Condition: c.Encode()}
	}
	var always tuple.Condition
	past := until(noon.Add(-time.Hour))
	future := until(noon.Add(time.Hour))
	s := &typeScope{now: noon}
	for name, c := range map[string]struct {
		stored  record.Member
		desired tuple.Condition
		want    bool
	}{
		"it is missing":                {record.Member{}, always, true},
		"it is missing and has ended":  {record.Member{}, past, false},
		"it is the same":               {present(future), future, false},
		"it should have ended":         {present(always), past, true},
		"it should not have ended":     {present(past), future, true},
		"it has ended at another time": {present(past), until(noon), false},
	} {
		if got := s.needsAdding(c.stored, c.desired); got != c.want {
			t.Errorf("%s: got %t, want %t", name, got, c.want)
		}
	}
}

func TestALargeCorrectionIsSplitAndNarrowsFirst(t *testing.T) {
	var edits []tupleEdit
	for i := range 5000 {
		action := op.Add
		if i%2 == 1 {
			action = op.Remove
		}
		edits = append(edits, tupleEdit{action: action, slot: "viewer", value: fmt.Sprint("user:", i)})
	}
	sortNarrowingFirst(edits, func(e tupleEdit) bool { return e.action == op.Add })
	replaced := []correction.Change{{Slot: record.AttributePrefix + "tier", Action: op.Set, Values: []string{"gold"}}}
	commands := updateCommands("doc:a", replaced, edits)
	if len(commands) < 2 {
		t.Fatalf("got %d commands, want several", len(commands))
	}

	var actions []op.Action
	for _, command := range commands {
		for _, change := range command.Correction.Changes {
			actions = append(actions, slices.Repeat([]op.Action{change.Action}, len(change.Values))...)
		}
	}
	if got, want := len(actions), 1+len(edits); got != want {
		t.Errorf("the commands have %d values, want %d", got, want)
	}
	if got, want := slices.Compact(actions), []op.Action{op.Set, op.Remove, op.Add}; !slices.Equal(got, want) {
		t.Errorf("the order is %v, want %v", got, want)
	}
}
