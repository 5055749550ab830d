package write

import (
	"slices"
	"testing"

	"github.com/relsync/relsync/internal/core/engine"
	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/source"
	"github.com/relsync/relsync/internal/core/tuple"
)

const schemaWithBans = `
definition user {}
definition doc {
	relation viewer: user
	relation banned: user
	permission view = viewer - banned
}`

func listOf(user string, relations ...string) tupleList {
	return func(each func(tuple.Tuple) error) error {
		for _, relation := range relations {
			err := each(tuple.Tuple{
				Resource: tuple.Object{Type: "doc", ID: "doc:d"},
				Relation: relation,
				Subject:  tuple.Object{Type: "user", ID: "user:" + user},
			})
			if err != nil {
				return err
			}
		}
		return nil
	}
}

func TestARepairNarrowsBeforeItWidens(t *testing.T) {
	p, err := policy.Compile(source.Files{{Name: "schema.zed", Schema: true, Data: []byte(schemaWithBans)}})
	if err != nil {
		t.Fatal(err)
	}
	repair := orderedRepair{
		policy:    p,
		deletes:   listOf("old", "banned", "viewer"),
		changes:   listOf("nobody"),
		additions: listOf("new", "viewer", "banned"),
	}
	var got []string
	err = repair.eachChunk(engine.Banning, engine.Unbanning, 3, func(chunk []tuple.Update) error {
		for _, update := range chunk {
			got = append(got, update.Text(""))
		}
		got = append(got, "commit")
		return nil
	})
	want := []string{
		"doc:d#banned@user:new", "doc:d#viewer@user:old", "doc:d#viewer@user:new", "commit",
		"doc:d#banned@user:old", "commit",
	}
	if err != nil || !slices.Equal(got, want) {
		t.Errorf("got %q and %v, want %q", got, err, want)
	}
}
