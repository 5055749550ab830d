package cycles_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/relsync/relsync/internal/core/cycles"
	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/source"
	"github.com/relsync/relsync/internal/core/tuple"
)

const schema = `
definition user {}
definition folder {
	relation parent: folder
	relation shortcut: folder
	relation viewer: user
	permission view = viewer + parent->view
}`

// find takes tuples between folders, each written as "a parent b".
func find(t *testing.T, links ...string) string {
	t.Helper()
	p, err := policy.Compile(source.Files{{Name: "schema.zed", Schema: true, Data: []byte(schema)}})
	if err != nil {
		t.Fatal(err)
	}
	folder := func(id string) tuple.Object { return tuple.Object{Type: "folder", ID: "folder:" + id} }
	found, err := cycles.Find(p, func(each func(tuple.Tuple) error) error {
		for _, link := range links {
			words := strings.Fields(link)
			if err := each(tuple.Tuple{Resource: folder(words[0]), Relation: words[1], Subject: folder(words[2])}); err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	return strings.ReplaceAll(fmt.Sprint(found), "folder:", "")
}

func TestFind(t *testing.T) {
	for name, c := range map[string]struct {
		links []string
		want  string
	}{
		"two ways to one parent":           {[]string{"a parent b", "a parent c", "b parent d", "c parent d"}, "[]"},
		"its own parent":                   {[]string{"a parent a"}, "[[a]]"},
		"a loop with a tail":               {[]string{"x parent c", "c parent a", "a parent b", "b parent c"}, "[[a b c]]"},
		"two loops":                        {[]string{"c parent d", "d parent c", "a parent b", "b parent a"}, "[[a b] [c d]]"},
		"a relation that no check follows": {[]string{"a parent b", "b shortcut a"}, "[]"},
	} {
		if got := find(t, c.links...); got != c.want {
			t.Errorf("%s: got %s, want %s", name, got, c.want)
		}
	}
}
