package main

import (
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
)

// The current module in testdata has moved its types under internal, and has one break of each kind.
func TestBreaksAreToldFromMoves(t *testing.T) {
	got, err := compareFolders("testdata/released", "testdata/current", []string{"./shapes", "./tools"})
	if err != nil {
		t.Fatal(err)
	}
	wantBreaks := []string{
		"shapes.Box.Depth", "shapes.Box.Corner", "shapes.Box.Label", "shapes.Box", "shapes.Box.Area", "shapes.Box.Grow",
		"shapes.Limit", "shapes.Named.Hidden", "shapes.Size", "shapes.Store.Put",
		"tools.Gone", "tools.Scale", "tools.builder.Build", "tools.TakesNamed",
	}
	if diff := cmp.Diff(wantBreaks, namesOf(got.breaks)); diff != "" {
		t.Errorf("breaks (-want +got):\n%s\n%s", diff, strings.Join(got.breaks, "\n"))
	}
	wantAllowed := []string{"shapes.Point.Secret", "shapes.Point.Edit", "tools.Attempt", "tools.Visit"}
	if diff := cmp.Diff(wantAllowed, namesOf(got.allowed)); diff != "" {
		t.Errorf("allowed changes (-want +got):\n%s", diff)
	}
}

func namesOf(changes []string) []string {
	var names []string
	for _, change := range changes {
		name, _, _ := strings.Cut(change, ":")
		names = append(names, name)
	}
	return names
}
