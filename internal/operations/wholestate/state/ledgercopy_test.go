package state_test

import (
	"fmt"
	"slices"
	"testing"

	"github.com/relsync/relsync/internal/operations/wholestate/state"
	"github.com/relsync/relsync/internal/stores/ledger"
	"github.com/relsync/relsync/internal/stores/scratch"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestTheWritesThatTurnTheLedgerIntoAState(t *testing.T) {
	db, err := scratch.Open(scratch.InMemory)
	check(t, err)
	defer db.Close()
	copied := state.NewLedgerCopy(db.NewSpace())
	for i, id := range []string{"changed", "same", "removed", "untouched"} {
		check(t, copied.Add(ledger.Entry{ID: id, Record: []byte("old"), Revision: uint64(i + 1)}))
	}

	for name, c := range map[string]struct {
		state *state.State
		want  []string
	}{
		"over the ledger": {state.OverLedger(copied, db.NewSpace()), []string{"added=new@0", "changed=new@1", "removed=@3"}},
		"from elsewhere":  {state.New(db.NewSpace()), []string{"added=new@0", "changed=new@1", "removed=@3", "untouched=@4"}},
	} {
		check(t, c.state.Put(map[string][]byte{"added": []byte("new"), "changed": []byte("new"), "same": []byte("old"), "removed": {}}))
		var got []string
		check(t, copied.EachStale(c.state, func(entry ledger.Entry) error {
			got = append(got, fmt.Sprintf("%s=%s@%d", entry.ID, entry.Record, entry.Revision))
			return nil
		}))
		if !slices.Equal(got, c.want) {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}
