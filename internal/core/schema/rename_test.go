package schema

import "testing"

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
