package record_test

import (
	"maps"
	"slices"
	"strconv"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/core/tuple"
)

var memberToPerson = tuple.Renames{{Type: "team", From: "member", To: "person"}}

// rename renames in every record, and returns the updates.
func (s store) rename(t *testing.T, renames tuple.Renames) (updates []tuple.Update) {
	t.Helper()
	for _, key := range slices.Sorted(maps.Keys(s)) {
		if class, _ := record.SplitKey(key); class != record.Records {
			continue
		}
		s.change(t, 99, func(e *record.Edit) {
			updates = append(updates, e.Get(key).Rename(renames)...)
			if len(e.Released) > 0 {
				t.Errorf("renaming %s released %v", key, e.Released)
			}
		})
	}
	return updates
}

// teamState has a member of each kind under one name of a team's relation. The slots are spelt as
// under a .zed schema, or as under resourceTypes if the forms are empty.
func teamState(t *testing.T, relation, userForm, teamForm string, size int) store {
	t.Helper()
	state := store{}
	mark := record.Watermark{}.With(record.Stamp{Position: 7, Sequence: record.NewSequence("hr", "41")})
	state.change(t, 7, func(e *record.Edit) {
		team := e.Get("team:eng")
		team.Type = "team"
		users := team.Slot(relation + userForm)
		users.WasReplaced = true
		users.Replaced = mark
		users.Put(record.Member{Value: "user:user:ann", State: record.Present, Indexed: true, Condition: "[c]", DeadLetters: []uint64{3}})
		users.Put(record.Member{Value: "user:user:bob", State: record.Removed, Edited: true, LastEdit: mark})
		users.Put(record.Member{Value: "user:user:cy", State: record.Deferred})
		users.Put(record.Member{Value: "user:user:dee", DeadLetters: []uint64{4}, MissingBan: true})
		users.Put(record.Member{Value: "user:user:eve", State: record.Present, CountEpoch: 5, RowCounts: []record.RowCount{{Rows: 2}}})

		document := e.Get("document:plan")
		document.Type = "document"
		document.Slot("member" + userForm).Put(present("user:user:ann"))
		for i := range size {
			nested := record.Member{Value: "team:team:" + strconv.Itoa(i) + "#" + relation, State: record.Present, Indexed: true}
			team.Slot(relation + teamForm).Put(nested)
			document.Slot("viewer" + teamForm).Put(nested)
		}
	})
	return state
}

func TestARenameGivesTheStateThatTheNewNameWouldHave(t *testing.T) {
	for _, size := range []int{1, 500} {
		for name, stateUnder := range map[string]func(relation string) store{
			"zed":           func(relation string) store { return teamState(t, relation, "~user", "~team~"+relation, size) },
			"resourceTypes": func(relation string) store { return teamState(t, relation, "", "", size) },
		} {
			state := stateUnder("member")
			updates := state.rename(t, memberToPerson)
			if diff := cmp.Diff(stateUnder("person"), state); diff != "" {
				t.Errorf("%s, %d teams: %s", name, size, diff)
			}
			if moved := 2 + 2*size; len(updates) != 2*moved {
				t.Errorf("%s: %d updates for %d tuples", name, len(updates), moved)
			}
			state.rename(t, memberToPerson.Reversed())
			if diff := cmp.Diff(stateUnder("member"), state); diff != "" {
				t.Errorf("%s, %d teams, reversed: %s", name, size, diff)
			}
		}
	}
}

func TestARenameOutranksThePastOfItsNewName(t *testing.T) {
	state := store{}
	mark := record.Watermark{Position: 3}
	state.change(t, 3, func(e *record.Edit) {
		team := e.Get("eng")
		team.Type = "team"
		team.Slot("member").Put(present("user:ann"))
		earlier := team.Slot("person")
		earlier.WasReplaced = true
		earlier.Put(record.Member{Value: "user:ann", State: record.Removed, LastEdit: mark})
		earlier.Put(record.Member{Value: "user:bob", State: record.Removed, LastEdit: mark})
		earlier.Put(present("user:cy"))
	})
	state.rename(t, memberToPerson)
	slot := state.edit().Get("eng").Slot("person")
	want := []record.Member{present("user:ann"), {Value: "user:bob", LastEdit: mark}, present("user:cy")}
	if diff := cmp.Diff(want, slot.All()); diff != "" || slot.WasReplaced {
		t.Errorf("replaced %v: %s", slot.WasReplaced, diff)
	}
}
