package policy_test

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"golang.org/x/text/encoding/unicode"

	"github.com/relsync/relsync/internal/core/policy"
)

var update = flag.Bool("update", false, "rewrite the expected files in testdata")

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func read(path string) string { return string(must(os.ReadFile(path))) }

func golden(t *testing.T, path, got string) {
	t.Helper()
	if *update {
		must(0, os.WriteFile(path, []byte(got), 0o644))
	}
	if diff := cmp.Diff(read(path), got); diff != "" {
		t.Errorf("%s (-want +got):\n%s", path, diff)
	}
}

func write(dir, name, content string) string {
	path := filepath.Join(dir, name)
	must(0, errors.Join(os.MkdirAll(filepath.Dir(path), 0o755), os.WriteFile(path, []byte(content), 0o644)))
	return path
}

func TestSchemas(t *testing.T) {
	for _, name := range []string{"v1", "v2"} {
		golden(t, "testdata/"+name+".zed", must(policy.Load("testdata/"+name+".yaml")).Schema("test"))
	}
}

func TestEveryProblemIsReportedAtOnce(t *testing.T) {
	_, err := policy.Load("testdata/invalid/many.yaml")
	if _, ok := errors.AsType[policy.Problems](err); !ok {
		t.Fatalf("got %v", err)
	}
	golden(t, "testdata/invalid/many.txt", err.Error()+"\n")
}

func TestUnstatedInheritanceWarns(t *testing.T) {
	warnings := must(policy.Load("testdata/v2.yaml")).Warnings()
	if len(warnings) != 1 || !warnings[0].Warning || warnings[0].Line != 21 || !strings.Contains(warnings[0].Message, "inheritAllActions") {
		t.Errorf("got %v", warnings)
	}
}

func TestLayoutAndEncodingDoNotMatter(t *testing.T) {
	text, want := read("testdata/v1.yaml"), read("testdata/v1.zed")
	documents := strings.Split(text, "---\n")
	slices.Reverse(documents)
	layouts := map[string]func(dir string) []string{
		"files in another order": func(dir string) []string {
			return []string{write(dir, "c.yml", documents[0]), write(dir, "a/b.YAML", documents[1]), write(dir, "a.txt", documents[2])}
		},
		"a file named twice": func(dir string) []string { return []string{write(dir, "p.yaml", text), dir} },
		"BOM and CRLF": func(dir string) []string {
			return []string{write(dir, "p.yaml", "\uFEFF"+strings.ReplaceAll(text, "\n", "\r\n\r\n"))}
		},
		"UTF-16": func(dir string) []string {
			return []string{write(dir, "p.yaml", must(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(text)))}
		},
		"ConfigMap": func(dir string) []string {
			write(dir, "..2026_01_05/p.yaml", documents[0])
			write(dir, "..2026_01_05/sub/q.yaml", documents[1]+"---\n"+documents[2])
			for link, target := range map[string]string{"..data": "..2026_01_05", "p.yaml": "..data/p.yaml", "sub": "..data/sub", "loop": "."} {
				must(0, os.Symlink(target, filepath.Join(dir, link)))
			}
			return []string{dir}
		},
	}
	for name, layout := range layouts {
		if p, err := policy.Load(layout(t.TempDir())...); err != nil || p.Schema("test") != want {
			t.Errorf("%s: a different result: %v", name, err)
		}
	}
}

func TestRefusals(t *testing.T) {
	bomb := "x-0: &a0 [x, x, x, x, x, x, x, x, x]\n"
	for i := 1; i < 30; i++ {
		bomb += fmt.Sprintf("x-%d: &a%d [%s]\n", i, i, strings.Repeat(fmt.Sprintf("*a%d, ", i-1), 9))
	}
	for text, want := range map[string]string{
		bomb + "actions: *a29":     "alias",
		"actions: &a [*a]":         "p.yaml:1:",
		strings.Repeat("#", 2<<20): "larger than the limit of 1 MiB",
		"actions:\n  - a\n b: [":   "p.yaml:3:2: error: invalid YAML",
		"actions: [caf\xe9]":       "p.yaml:1:14: error: the file is not UTF-8",
		"# nothing\n":              "declares no resource type",
		"\x1b[2J: 1":               "p.yaml:1:",
	} {
		_, err := policy.Load(write(t.TempDir(), "p.yaml", text))
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "\x1b") {
			t.Errorf("%.40q: got %v, want %q", text, err, want)
		}
	}
}

// A near miss such as deletes must stay valid, because a log may hold a policy that has one.
func TestVerbsOfAChange(t *testing.T) {
	for verb, wantValid := range map[string]bool{
		"delete": true, "Deleted": true, "deletes": true, "data.verb": true,
		"deleteall": false, "destroy": false,
	} {
		text := "mappings: [{name: a, change: {verb: " + verb + ", id: data.id}}]"
		_, err := policy.Load("testdata/v1.yaml", write(t.TempDir(), "m.yaml", text))
		if wantValid && err != nil || !wantValid && !strings.Contains(fmt.Sprint(err), "unknown verb") {
			t.Errorf("%s: got %v", verb, err)
		}
	}
}

func TestResolve(t *testing.T) {
	p := must(policy.Load("testdata/v1.yaml"))
	for id, want := range map[string]error{
		"bucket-a": nil, "bucket--a_b-c": nil, "nothing-a": policy.ErrUnknownPrefix, "Bucket-a": policy.ErrUnknownPrefix,
		"*": policy.ErrInvalidID, "bucket-*": policy.ErrInvalidID, "bucket-": policy.ErrInvalidID, "bucket-a#b": policy.ErrInvalidID,
		"bucket-é": policy.ErrInvalidID, "bucket-" + strings.Repeat("a", 1024): policy.ErrInvalidID,
	} {
		if kind, err := p.Resolve(id); !errors.Is(err, want) || err == nil && kind.Name != "bucket" {
			t.Errorf("%.20s: got %v, %v", id, kind, err)
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, path := range []string{"v1.yaml", "v2.yaml", "invalid/many.yaml"} {
		f.Add(read("testdata/" + path))
	}
	f.Fuzz(func(t *testing.T, text string) {
		p, err := policy.Parse("p.yaml", []byte(text))
		if problems, ok := errors.AsType[policy.Problems](err); err != nil && (!ok || len(problems) == 0) {
			t.Fatalf("an error with no place: %v", err)
		}
		if err == nil && p.Schema("ns") != must(policy.Parse("p.yaml", []byte(text))).Schema("ns") {
			t.Fatal("the schema is not deterministic")
		}
	})
}
