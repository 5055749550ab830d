package record_test

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/relsync/relsync/internal/core/record"
)

// store is a state in memory.
type store map[string][]byte

func (s store) edit() *record.Edit { return record.NewEdit(record.SourceOf(s)) }

// change runs one edit at a position, keeps its changes and returns them.
func (s store) change(t *testing.T, position uint64, act func(*record.Edit)) map[string][]byte {
	t.Helper()
	edit := s.edit()
	edit.Position = position
	act(edit)
	changes, err := edit.Changes()
	if err != nil {
		t.Fatal(err)
	}
	maps.Copy(s, changes)
	maps.DeleteFunc(s, func(_ string, value []byte) bool { return len(value) == 0 })
	return changes
}

func present(value string) record.Member { return record.Member{Value: value, State: record.Present} }

func user(number int) string { return fmt.Sprint("user:user:", number) }

func TestAnEditThatOnlyReadsChangesNothing(t *testing.T) {
	state := store{}
	state.change(t, 1, func(e *record.Edit) { e.Get("doc").Slot("viewer").Put(present("user:ann")) })
	changes := state.change(t, 2, func(e *record.Edit) {
		e.Get("doc").Slot("viewer").Get("user:ann")
		e.Get("doc").Slot("editor").All()
		e.Get("missing").Slot("viewer").Values()
	})
	if len(changes) != 0 {
		t.Errorf("it changed %v", slices.Collect(maps.Keys(changes)))
	}
}

func TestResetUndoesEverything(t *testing.T) {
	changes := store{}.change(t, 1, func(e *record.Edit) {
		e.Get("doc").Slot("viewer").Put(record.Member{Value: "user:ann", State: record.Present, Indexed: true})
		e.NewBlob("note", []byte("text"))
		e.Reset()
	})
	if len(changes) != 0 {
		t.Errorf("it changed %v", slices.Collect(maps.Keys(changes)))
	}
}

func TestARecordThatSaysNothingIsRemoved(t *testing.T) {
	state := store{}
	state.change(t, 1, func(e *record.Edit) { e.Get("doc").Slot("viewer").Put(present("user:ann")) })
	state.change(t, 2, func(e *record.Edit) { e.Get("doc").Slot("viewer").Forget("user:ann") })
	if len(state) != 0 {
		t.Errorf("%v is left", slices.Collect(maps.Keys(state)))
	}
}

func TestAnEditKeepsItsFirstError(t *testing.T) {
	down := errors.New("the store is down")
	edit := record.NewEdit(func(...string) ([][]byte, error) { return nil, down })
	edit.Get("doc").Slot("viewer").Put(present("user:ann"))
	if _, err := edit.Changes(); !errors.Is(err, down) {
		t.Errorf("got %v", err)
	}

	damaged := store{"doc": {2, 0xff}}.edit()
	damaged.Peek("doc")
	if err := damaged.Err(); !errors.Is(err, record.ErrDamaged) || !strings.HasPrefix(err.Error(), "doc: ") {
		t.Errorf("got %v", err)
	}
}

// The slot grows into many pages and shrinks again, and always equals a plain set.
func TestAPagedSlotEqualsASet(t *testing.T) {
	for seed := range uint64(5) {
		random := rand.New(rand.NewPCG(seed, 1))
		state := store{}
		want := map[string]bool{}
		mostKeys := 0
		for round := range uint64(60) {
			state.change(t, round+1, func(e *record.Edit) {
				slot := e.Get("team").Slot("member")
				for range random.IntN(100) {
					value := user(random.IntN(3000))
					if random.IntN(4) == 0 {
						slot.Forget(value)
						delete(want, value)
					} else {
						slot.Put(present(value))
						want[value] = true
					}
				}
			})
			got := state.edit().Get("team").Slot("member").Values()
			if diff := cmp.Diff(slices.Sorted(maps.Keys(want)), got); diff != "" {
				t.Fatalf("seed %d, round %d (-want +got):\n%s", seed, round, diff)
			}
			mostKeys = max(mostKeys, len(state))
		}
		if scanned := scanTuples(t, state); scanned != len(want) {
			t.Errorf("seed %d: a scan of the keys finds %d tuples of %d", seed, scanned, len(want))
		}

		state.change(t, 100, func(e *record.Edit) {
			slot := e.Get("team").Slot("member")
			for _, value := range slot.Values()[1:] {
				slot.Forget(value)
			}
		})
		if mostKeys < 20 || len(state) != 1 || record.HasPages(state["team"]) {
			t.Errorf("seed %d: it had up to %d keys, and has %d for one member", seed, mostKeys, len(state))
		}
	}
}

func scanTuples(t *testing.T, state store) (count int) {
	t.Helper()
	for key, value := range state {
		if err := record.EachTupleMember(key, value, func(record.Place, record.Member) { count++ }); err != nil {
			t.Fatal(err)
		}
	}
	return count
}

func TestOneMemberOfALargeSlotTouchesFewKeys(t *testing.T) {
	state := store{}
	state.change(t, 1, func(e *record.Edit) {
		for i := range 20_000 {
			e.Get("team").Slot("member").Put(present(user(i)))
		}
	})
	for i := range 200 {
		changes := state.change(t, 2, func(e *record.Edit) { e.Get("team").Slot("member").Put(present(user(-1 - i))) })
		// They are the record, the member's page, and the two halves of a page that splits.
		if len(changes) > 4 {
			t.Fatalf("adding one member changed %d keys", len(changes))
		}
	}
}

func TestTheReverseIndexFollowsIndexedMembers(t *testing.T) {
	state := store{}
	put := func(position uint64, team string, memberState record.State) {
		state.change(t, position, func(e *record.Edit) {
			r := e.Get(team)
			r.Type = "team"
			r.Slot("member").Put(record.Member{Value: "user:ann", State: memberState, Indexed: true})
			r.Slot("member").Put(present("user:bob"))
		})
	}
	put(1, "eng", record.Present)
	put(2, "ops", record.Present)
	put(3, "hr", record.Deferred)
	put(4, "eng", record.Removed)

	want := []record.Reference{{ID: "ops", Type: "team", Slot: "member", Since: 2}}
	if diff := cmp.Diff(want, state.edit().Get("ann").AllReferences()); diff != "" {
		t.Errorf("(-want +got):\n%s", diff)
	}
	if state["bob"] != nil {
		t.Error("a member that is not indexed has a record")
	}
}

func TestADeadLetterIsReleasedWhenItsAccessEnds(t *testing.T) {
	ann := record.Place{ID: "doc", Type: "document", Slot: "viewer", Value: "user:ann"}
	narrowed := record.Member{Value: ann.Value, State: record.Present, Condition: "[on_call]"}
	for _, c := range []struct {
		name       string
		missingBan bool
		next       record.Member
		released   bool
	}{
		{"a grant is added again", false, present(ann.Value), false},
		{"a grant is removed", false, record.Member{Value: ann.Value, State: record.Removed}, true},
		{"a grant is forgotten", false, record.Member{Value: ann.Value}, true},
		{"a grant gets another condition", false, narrowed, true},
		{"a missing ban is removed", true, record.Member{Value: ann.Value, State: record.Removed}, false},
		{"a missing ban comes", true, present(ann.Value), true},
	} {
		state := store{}
		revocation := record.Revocation{Place: ann, MissingBan: c.missingBan}
		state.change(t, 1, func(e *record.Edit) {
			if !c.missingBan {
				e.Get(ann.ID).Slot(ann.Slot).Put(present(ann.Value))
			}
			e.Watch(revocation, 7)
		})
		edit := state.edit()
		edit.Get(ann.ID).Slot(ann.Slot).Put(c.next)

		var want []record.Release
		if c.released {
			want = []record.Release{{DeadLetter: 7, Revocation: revocation}}
		}
		if diff := cmp.Diff(want, edit.Released); diff != "" {
			t.Errorf("%s (-want +got):\n%s", c.name, diff)
		}
	}
}

func TestEventsAreRememberedHoweverMany(t *testing.T) {
	state := store{}
	seenAs := func(identity uint64) record.Seen {
		if identity%10 == 0 {
			return record.Seen{RejectedAt: identity}
		}
		return record.Seen{Done: true}
	}
	for identity := uint64(1); identity <= 500; identity++ {
		state.change(t, identity, func(e *record.Edit) { e.Get("doc").Remember(identity, seenAs(identity)) })
	}
	r := state.edit().Get("doc")
	for identity := uint64(1); identity <= 500; identity++ {
		if got := r.Seen(identity); got != seenAs(identity) {
			t.Fatalf("event %d is remembered as %+v", identity, got)
		}
	}
	if got := r.Seen(501); got != (record.Seen{}) {
		t.Errorf("a new event is remembered as %+v", got)
	}
}

func TestForgottenTombstonesLeaveAWatermark(t *testing.T) {
	state := store{}
	state.change(t, 1, func(e *record.Edit) {
		for i := range uint64(1030) {
			tombstone := record.Member{Value: fmt.Sprint(i), State: record.Removed, LastEdit: record.Watermark{Position: i + 1}}
			e.Get("doc").Slot("@tags").Put(tombstone)
		}
	})
	slot := state.edit().Get("doc").Slot("@tags")
	if len(slot.All()) != 1024 || slot.Forgotten.Position != 6 || slot.Get("6").State != record.Removed {
		t.Errorf("%d tombstones are left, and those up to position %d are forgotten", len(slot.All()), slot.Forgotten.Position)
	}
}

func TestHistoryComesBackWholeAndInOrder(t *testing.T) {
	state := store{}
	var want []record.HistoryEntry
	for sequence := uint64(1); sequence <= 300; sequence++ {
		entry := record.HistoryEntry{Position: sequence, Added: []string{user(int(sequence))}}
		if sequence%100 == 0 {
			entry.Status = "applied"
			entry.Reason = "stale"
			for i := range 2000 {
				entry.Removed = append(entry.Removed, user(i))
			}
		}
		want = append(want, entry)
		state.change(t, sequence, func(e *record.Edit) { e.Get("doc").AppendHistory(entry) })
	}
	if diff := cmp.Diff(want, state.edit().Get("doc").History(0)); diff != "" {
		t.Errorf("(-want +got):\n%s", diff)
	}
	for key, value := range state {
		if len(value) > 8<<10 {
			t.Errorf("%s has %d bytes", key, len(value))
		}
	}
}

func TestABlobOfAnySize(t *testing.T) {
	for _, size := range []int{1, 8 << 10, 8<<10 + 1, 100_000} {
		state := store{}
		data := []byte(strings.Repeat("relsync", size)[:size])
		state.change(t, 1, func(e *record.Edit) { e.NewBlob("policy", data) })
		if got := state.edit().Blob("policy"); !slices.Equal(got, data) {
			t.Errorf("%d bytes came back as %d", size, len(got))
		}
		state.change(t, 2, func(e *record.Edit) { e.DeleteBlob("policy") })
		if len(state) != 0 {
			t.Errorf("%d keys are left of %d bytes", len(state), size)
		}
	}
}
