package policy_test

import (
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/zed"
)

func TestMistakesInSchemasAndMappings(t *testing.T) {
	for _, name := range []string{"mapped", "schema.zed"} {
		_, err := policy.Load("testdata/invalid/" + name)
		if err == nil {
			t.Fatalf("%s loads", name)
		}
		golden(t, "testdata/invalid/"+strings.TrimSuffix(name, ".zed")+".txt", err.Error()+"\n")
	}
}

func TestDirections(t *testing.T) {
	p := must(policy.Load(write(t.TempDir(), "s.zed", `
		definition user {}
		definition group { relation member: user; }
		definition club { relation member: user; }
		definition org { relation suspended: user
			relation staff: user; }
		definition doc {
			relation org: org
			relation viewer: user | club#member
			relation banned: user | group#member
			relation pardoned: user
			relation probation: user
			relation unused: user
			permission blocked = banned - pardoned
			permission view = (viewer & org->staff) - blocked - org->suspended - probation
			permission appeal = probation
		}`)))
	for relation, want := range map[string]zed.Direction{
		"doc#viewer": zed.Widens, "club#member": zed.Widens, "org#staff": zed.Widens, "doc#pardoned": zed.Widens, "doc#unused": zed.Widens,
		"doc#banned": zed.Narrows, "group#member": zed.Narrows, "org#suspended": zed.Narrows, "doc#org": zed.Both, "doc#probation": zed.Both,
	} {
		if kind, name, _ := strings.Cut(relation, "#"); p.Direction(kind, name) != want {
			t.Errorf("%s: got %v, want %v", relation, p.Direction(kind, name), want)
		}
	}
}

func TestImportsAreResolved(t *testing.T) {
	dir := t.TempDir()
	write(dir, "root.zed", "use import\nimport \"people/user.zed\"\ndefinition doc { relation viewer: user; }")
	write(dir, "people/user.zed", "definition user {}")
	if schema := must(policy.Load(dir)).Schema(""); strings.Contains(schema, "import") || strings.Count(schema, "definition user") != 1 {
		t.Error(schema)
	}
}

func TestOwnSchemasAsPeopleSaveThem(t *testing.T) {
	const example = "../../../examples/documents"
	want := must(policy.Load(example))
	for name, save := range map[string]func(string) string{
		"BOM and CRLF": func(text string) string { return "\uFEFF" + strings.ReplaceAll(text, "\n", "\r\n") },
		"UTF-16": func(text string) string {
			return must(unicode.UTF16(unicode.BigEndian, unicode.UseBOM).NewEncoder().String(text))
		},
	} {
		dir := t.TempDir()
		for _, file := range []string{"schema.zed", "mappings.yaml", "tests.yaml"} {
			write(dir, file, save(read(filepath.Join(example, file))))
		}
		if p, err := policy.Load(dir); err != nil || p.Sources().Digest() != want.Sources().Digest() {
			t.Errorf("%s: a different result: %v", name, err)
		}
	}
	for text, cause := range map[string]string{"mappings:\n\t- name: a\n": "a tab", "mappings:\n  - name: a\n  \u00a0 ignore: true\n": "non-breaking space"} {
		dir := t.TempDir()
		write(dir, "s.zed", "definition user {}")
		write(dir, "m.yaml", text)
		if _, err := policy.Load(dir); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%q: got %v", text, err)
		}
	}
}

func TestATestEventMayMergeNull(t *testing.T) {
	folder := t.TempDir()
	write(folder, "s.zed", "definition user {}")
	write(folder, "tests.yaml", "tests: [{name: a, events: [{a: 1, <<: null}], tuples: []}]")
	if got := string(must(policy.Load(folder)).Tests()[0].Events[0]); got != `{"a":1}` {
		t.Errorf("the event is %s", got)
	}
}
