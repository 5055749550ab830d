package eventlog

import (
	"slices"
	"testing"
)

func TestHowTwoPatternsRelate(t *testing.T) {
	for _, c := range []struct {
		outer, inner       string
		overlaps, includes bool
	}{
		{"a.b", "a.b", true, true},
		{"a.b", "a.c", false, false},
		{"a.*", "a.b", true, true},
		{"a.b", "a.*", true, false},
		{"a.*", "*.b", true, false},
		{"a.*", "a.b.c", false, false},
		{"a.>", "a.b.c", true, true},
		{"a.>", "a", false, false},
		{"a.*", "a.>", true, false},
	} {
		if overlaps(c.outer, c.inner) != c.overlaps || overlaps(c.inner, c.outer) != c.overlaps {
			t.Errorf("%s overlaps %s: want %v", c.outer, c.inner, c.overlaps)
		}
		if includes(c.outer, c.inner) != c.includes {
			t.Errorf("%s includes %s: want %v", c.outer, c.inner, c.includes)
		}
	}
}

func TestUnionKeepsOnlyTheWiderPattern(t *testing.T) {
	patterns := []string{"a.b", "c.>"}
	got := union(patterns, []string{"c.d", "a.*"})
	if !slices.Equal(got, []string{"c.>", "a.*"}) {
		t.Errorf("got %v", got)
	}
	if !slices.Equal(patterns, []string{"a.b", "c.>"}) {
		t.Errorf("the argument became %v", patterns)
	}
}

func TestWhichFurtherSubjectsTheLogCanHave(t *testing.T) {
	config := Config{Name: "R", Prefix: "p"}
	if err := config.CheckSubject("orders.*.>"); err != nil {
		t.Error(err)
	}
	for _, subject := range []string{"", "a..b", "a b", "a*", "a.>.b", ">", "relsync.R.x", "$JS.API"} {
		if config.CheckSubject(subject) == nil {
			t.Errorf("%q was accepted", subject)
		}
	}
}
