package schema

import (
	"strings"
	"testing"

	"github.com/relsync/relsync/internal/core/zed"
)

func TestImpactsNameEachPermissionWhoseMeaningChanges(t *testing.T) {
	for _, c := range []struct{ old, wanted, want string }{
		{"viewer + edit +", "viewer + editor + owner +", ""},
		{"permission staff", "permission all = member\npermission staff", ""},
		{"owner + editor", "owner", "doc#edit can only narrow; doc#view can only narrow, through doc#edit"},
		{"banned + muted", "banned", "doc#blocked can only narrow; doc#view may widen, through doc#blocked"},
		{"barred + frozen", "barred", "folder#closed can only narrow; doc#share may widen, through folder#closed"},
		{"member + lead", "member", "team#staff can only narrow; doc#edit can only narrow, through team#staff; " +
			"doc#view can only narrow, through team#staff"},
		{"head office", "branch", "folder#read may widen, through caveat office; doc#view may widen, through caveat office"},
		{"permission staff", "permission read = member\npermission staff", "doc#view may widen, through team#read"},
		{"permission closed = barred + frozen", "", "doc#share may widen, through folder#closed"},
	} {
		impacts, err := edited(t).Impacts(everything(), edited(t, c.old, c.wanted))
		if err != nil {
			t.Fatal(err)
		}
		var lines []string
		for _, impact := range impacts {
			lines = append(lines, strings.NewReplacer("permission ", "", " access", "").Replace(impact.String()))
		}
		if got := strings.Join(lines, "; "); got != c.want {
			t.Errorf("with %q for %q:\n got %q\nwant %q", c.wanted, c.old, got, c.want)
		}
	}
}

func expectParts(t *testing.T, text string, parts ...string) {
	t.Helper()
	if mistakes := zed.Mistakes(text); len(mistakes) > 0 {
		t.Errorf("%q in:\n%s", mistakes, text)
	}
	for _, part := range parts {
		if !strings.Contains(text, part+"\n") {
			t.Errorf("no %q in:\n%s", part, text)
		}
	}
}

func TestBetweenARelationAndAPermissionBothCount(t *testing.T) {
	asRelation, asPermission := edited(t, "permission closed = barred + frozen", "relation closed: user"), edited(t)
	for _, c := range []struct {
		from, to Schema
		parts    []string
	}{
		{asRelation, asPermission, []string{"relsync_new_closed = barred + frozen", "(owner - parent->closed) & (owner - parent->relsync_new_closed)"}},
		{asPermission, asRelation, []string{"relsync_old_closed = barred + frozen", "(owner - parent->relsync_old_closed) & (owner - parent->closed)"}},
	} {
		between := c.from
		// The second round is that of a command which is run again.
		for range 2 {
			var err error
			if between, err = between.Keeping(everything(), c.to, StricterPermissions); err != nil {
				t.Fatal(err)
			}
			expectParts(t, zed.Join(between.Definitions), append(c.parts, "relation closed: user")...)
		}
		if !between.HasStandIn(Change{Action: Add, Kind: Permission, Definition: "folder", Member: "closed"}) {
			t.Error("the permission counts as missing")
		}
	}
}

func TestNoPermissionGainsFromARelationThatIsSwept(t *testing.T) {
	for relation, parts := range map[string][]string{
		"owner: user":               {"edit = nil + editor", "print = nil - banned - muted", "view = viewer + edit + parent->read - blocked"},
		"banned: user":              {"blocked = nil + muted", "print = owner - banned - muted", "view = nil"},
		"lead: user":                {"staff = member + nil", "edit = owner + nil"},
		"barred: user":              {"share = nil"},
		"parent: folder":            {"view = viewer + edit + nil - blocked", "share = nil"},
		"editor: user | team#staff": {"edit = owner + nil"},
	} {
		stored, wanted := edited(t, relation, relation+" with expiration"), edited(t)
		purges := stored.ExpiryPurges(everything(), wanted)
		text, err := stored.DuringPurges(everything(), purges)
		if err != nil || len(purges) != 1 {
			t.Fatal(relation, purges, err)
		}
		expectParts(t, text)
		during, _ := Parse(text)
		unbracketed := strings.NewReplacer("(", "", ")", "").Replace(text)
		for _, part := range parts {
			if !strings.Contains(unbracketed, part+"\n") {
				t.Errorf("for %s, no %q in:\n%s", relation, part, text)
			}
		}
		if len(during.ExpiryPurges(everything(), wanted)) == 0 {
			t.Errorf("an interrupted purge of %s would not be finished", relation)
		}
	}
}

func TestRefusalsComeWithTheirCure(t *testing.T) {
	const theirs = "definition theirs { relation doc: doc\nrelation set: doc#print\npermission see = doc->view\n}\ndefinition user {}"
	for _, c := range []struct {
		stored, wanted []string
		want           string
	}{
		{nil, []string{"place string) { place ==", `place string, more int) { more > 1 && place ==`}, ""},
		{nil, []string{"place", "site"}, "lose its parameter place; keep"},
		{nil, []string{`string) { place == "head office"`, "int) { place == 1"}, "from string to int; keep"},
		{[]string{"definition user {}", theirs}, []string{"permission print", "permission copy"}, `"print"`},
		{[]string{"definition user {}", theirs}, []string{" | user with expiration", ""}, "theirs#see is not the policy's"},
		{
			[]string{"user | team#staff", "team with expiration | team#staff with expiration"},
			[]string{"user | team#staff", "team with expiration | team#staff"}, "cannot lose team#staff with expiration",
		},
	} {
		got := strings.Join(edited(t, c.stored...).Refusals(everything(), edited(t, c.wanted...)), "\n")
		if !strings.Contains(got, c.want) || (got == "") != (c.want == "") {
			t.Errorf("for %q: got %q, want %q", c.wanted, got, c.want)
		}
	}

	wanted := edited(t, "folder | team", "folder:*", " + parent->read", "", "permission share = owner - parent->closed", "")
	refusals, err := edited(t).RefusalsBetween(everything(), wanted)
	if err != nil || len(refusals) == 0 || !strings.Contains(refusals[0], "wildcard") {
		t.Errorf("got %q, %v", refusals, err)
	}
}
