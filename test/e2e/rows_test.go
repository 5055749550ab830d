package e2e

import (
	"fmt"
	"testing"
)

func TestAnInvalidRowShowsWhatItWouldHaveRevoked(t *testing.T) {
	r := start(t, exampleOptions(t, "tables"))
	r.Worker()
	if s := r.Apply(rowChange("c", 1, membershipRow(1, "7", "ann")), rowChange("u", 2, membershipRow(1, `"no such"`, "ann"))); s.Revoking != 1 {
		t.Errorf("status: %+v", s)
	}
	r.Run(0, "dlq", "show", "--all").Has("Leaves", "team:7#member@user:ann")
	if s := r.Apply(rowChange("d", 3, `{"id":1}`)); s.Revoking != 0 {
		t.Errorf("status: %+v", s)
	}
}

func membershipRow(id int, team, user string) string {
	return fmt.Sprintf(`{"id":%d,"team_id":%s,"user_id":%q,"role":null}`, id, team, user)
}

func rowChange(op string, lsn int, row string) string {
	return fmt.Sprintf(`{"op":%q,"source":{"schema":"public","table":"memberships","lsn":%d},%q:%s}`, op, lsn, map[bool]string{true: "before", false: "after"}[op == "d"], row)
}
