package schema

import (
	"fmt"
	"strings"
	"testing"

	"github.com/relsync/relsync/internal/core/names"
)

const documents = `use expiration
caveat office(place string) { place == "head office" }
definition user {}
definition team {
	relation member: user
	relation lead: user
	permission staff = member + lead
}
definition folder {
	relation reader: user with office
	relation barred: user
	relation frozen: user
	permission read = reader
	permission closed = barred + frozen
}
definition doc {
	relation parent: folder | team
	relation owner: user
	relation editor: user | team#staff
	relation viewer: user | user with expiration
	relation banned: user
	relation muted: user
	permission edit = owner + editor
	permission blocked = banned + muted
	permission view = (viewer + edit + parent->read) - blocked
	permission print = (owner - banned) - muted
	permission share = owner - parent->closed
}`

// edited returns the schema of documents, with each old text replaced by the one after it.
func edited(t *testing.T, oldAndNew ...string) Schema {
	t.Helper()
	text := strings.NewReplacer(oldAndNew...).Replace(documents)
	if len(oldAndNew) > 0 && text == documents {
		t.Fatalf("the schema has no %q", oldAndNew[0])
	}
	s, err := Parse(text)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func everything() Scope {
	return NewScope(names.Naming{}, []string{"office", "user", "team", "folder", "doc"})
}

func TestDriftHasTheEffectOfEachDifferenceInMeaning(t *testing.T) {
	for _, c := range []struct{ old, stored, want string }{
		{"owner + editor", "(editor + (owner)) // a comment", ""},
		{"owner + editor", "owner + editor + nil", ""},
		{"parent->read", "parent.any(read)", ""},
		{"(owner - banned) - muted", "owner - (muted + banned)", ""},
		{"viewer + edit +", "viewer + editor + owner +", ""},
		{`place == "head`, `place   ==  "head`, ""},
		{"head office", "head  office", "widening caveat office"},
		{"owner + editor", "owner", "narrowing permission doc#edit"},
		{"owner + editor", "owner & editor", "narrowing permission doc#edit"},
		{"owner + editor", "owner + editor + viewer", "widening permission doc#edit"},
		{" - blocked", "", "widening permission doc#view"},
		{"parent->read", "parent.all(read)", "widening permission doc#view"},
		{"(owner - banned) - muted", "owner - (banned - muted)", "widening permission doc#print"},
		{"banned + muted", "banned", "widening permission doc#blocked"},
		{"barred + frozen", "barred", "widening permission folder#closed"},
		{"permission closed = barred + frozen", "", "widening permission folder#closed"},
		{"permission read = reader", "", "narrowing permission folder#read"},
		{"user | team#staff", "user", "narrowing subject team#staff of doc#editor"},
		{"user | team#staff", "user | user:* | team#staff", "unused subject user:* of doc#editor"},
		{"user | user with expiration", "user", "widening subject user with expiration of doc#viewer"},
		{"permission staff", "permission all = member\npermission staff", "unused permission team#all"},
		{"permission staff", "permission read = member\npermission staff", "widening permission team#read"},
		{"relation lead: user", "permission lead = member", "narrowing relation team#lead, widening permission team#lead"},
	} {
		var got []string
		for _, drift := range edited(t, c.old, c.stored).Drift(everything(), edited(t)) {
			got = append(got, fmt.Sprint(drift.Effect, " ", drift.What()))
			if strings.Contains(drift.Describe(), "\n") {
				t.Errorf("%q is not one line", drift.Describe())
			}
		}
		if strings.Join(got, ", ") != c.want {
			t.Errorf("with %q for %q: got %q, want %q", c.stored, c.old, got, c.want)
		}
	}
}

func TestAProofThatTakesTooLongCountsAsWidening(t *testing.T) {
	// Each permission names the one before it twice, so the last has 2^60 leaves when written out.
	chain := "permission level0 = owner\n"
	for i := range 60 {
		chain += fmt.Sprintf("permission level%d = level%d & level%d\n", i+1, i, i)
	}
	stored := edited(t, "permission edit = owner + editor", chain+"permission edit = level60")
	wanted := edited(t, "permission edit = owner + editor", chain+"permission edit = owner")
	if drifts := stored.Drift(everything(), wanted); len(drifts) != 1 || drifts[0].Effect != Widening {
		t.Errorf("got %v", drifts)
	}
}
