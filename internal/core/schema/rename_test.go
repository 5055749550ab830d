package schema

import (
	"strings"
	"testing"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/tuple"
)

func parsed(t *testing.T, text string) Schema {
	t.Helper()
	s, err := Parse("definition user {}\n" + text)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func TestTheStartOfARenameChangesNoPermission(t *testing.T) {
	stored := parsed(t, `definition doc {
		relation viewer: user
		relation banned: user
		permission view = viewer - banned
	}`)
	wanted := parsed(t, `definition doc {
		relation viewer: user
		relation blocked: user
		permission view = viewer - blocked
		permission comment = viewer - blocked
	}`)
	first := parsed(t, `definition doc {
		relation viewer: user
		relation banned: user
		relation blocked: user
		permission view = viewer - banned
		permission comment = nil
	}`)
	switched, err := first.Keeping(Scope{}, wanted, WantedPermissions)
	if err != nil {
		t.Fatal(err)
	}
	// A second run must not switch the permissions back.
	for name, step := range map[string][2]Schema{"first": {stored, first}, "again": {first, first}, "switched": {switched, switched}} {
		got, err := step[0].Keeping(Scope{}, wanted, StoredPermissions)
		if err != nil {
			t.Fatal(err)
		}
		if changes := got.Diff(Scope{}, step[1]); len(changes) > 0 {
			t.Errorf("%s: %v", name, changes)
		}
	}
}

func TestForeignUsersOfARelation(t *testing.T) {
	const team = "definition team { relation member: user\n}\n"
	for other, want := range map[string]string{
		"definition wiki { relation editor: team#member\n}":                           "wiki#editor",
		"definition wiki { relation owner: team\n permission edit = owner->member\n}": "wiki#edit",
		"definition wiki { relation member: team\n permission edit = member\n}":       "",
	} {
		if got := parsed(t, team+other).ForeignUser(Scope{claimed: []string{"team", "user"}}, "team", "member"); got != want {
			t.Errorf("%s: got %q", other, got)
		}
	}
}

func TestARenameAloneChangesTheMeaningOfNoPermission(t *testing.T) {
	const text = `
	definition team { relation member: user | team#member; }
	definition doc {
		relation team: team
		relation viewer: user | team#member
		relation banned: user
		permission view = (viewer + team->member) - banned
	}`
	scope := NewScope(names.Naming{}, []string{"doc", "team", "user"})
	renames := tuple.Renames{{Type: "team", From: "member", To: "staff"}, {Type: "doc", From: "banned", To: "blocked"}}
	renamed, err := parsed(t, text).Renamed(scope, renames)
	if err != nil {
		t.Fatal(err)
	}
	newText := strings.NewReplacer("member", "staff", "banned", "blocked").Replace(text)
	for wanted, count := range map[string]int{newText: 0, strings.Replace(newText, " - blocked", "", 1): 1} {
		impacts, err := renamed.Impacts(scope, parsed(t, wanted))
		if err != nil || len(impacts) != count {
			t.Errorf("%s: got %v and %v, want %d", wanted, impacts, err, count)
		}
	}
}
