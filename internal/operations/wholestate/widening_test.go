package wholestate

import (
	"fmt"
	"testing"

	"github.com/relsync/relsync/internal/core/tuple"
)

// wideningOf has some grants, and then lifts the bans of some users.
func wideningOf(grants int, unbanned ...string) Widening {
	on := func(relation, user string) tuple.Tuple {
		return tuple.Tuple{Resource: tuple.Object{Type: "doc", ID: "a"}, Relation: relation, Subject: tuple.Object{Type: "user", ID: user}}
	}
	var w Widening
	for i := range grants {
		w.Add(tuple.Update{Tuple: on("viewer", fmt.Sprint(i))}, "")
	}
	for _, user := range unbanned {
		w.Add(tuple.Update{Tuple: on("banned", user), Delete: true}, "")
	}
	return w
}

func TestNoNumberOfGrantsHidesALiftedBan(t *testing.T) {
	w := wideningOf(maxWidening+5, "mal")
	if w.Widen != maxWidening+6 || len(w.Widens) != maxWidening || w.Widens[0] != "- doc:a#banned@user:mal" {
		t.Errorf("it counts %d, lists %d, and starts with %q", w.Widen, len(w.Widens), w.Widens[0])
	}
	for name, c := range map[string]struct {
		later    Widening
		isListed bool
	}{
		"the same ban":     {wideningOf(2*maxWidening, "mal"), true},
		"no ban":           {wideningOf(1), true},
		"one more":         {wideningOf(0, "mal", "eve"), false},
		"one in its place": {wideningOf(0, "eve"), false},
	} {
		if err := w.CheckListsBansOf(c.later); (err == nil) != c.isListed {
			t.Errorf("%s: got %v", name, err)
		}
	}
}
