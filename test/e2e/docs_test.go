package e2e

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/relsync/relsync/test/rig"
)

// Each page's console blocks run in order, in a folder of their own, and must print what they show.
func TestTheCommandsInTheDocs(t *testing.T) {
	pages, _ := filepath.Glob(filepath.Join(rig.Root(), "docs", "*.md"))
	if len(pages) == 0 {
		t.Fatal("no page was found")
	}
	for _, page := range append(pages, filepath.Join(rig.Root(), "README.md")) {
		text, err := os.ReadFile(page)
		rig.Must(t, err)
		t.Run(filepath.Base(page), func(t *testing.T) {
			r := offline(t)
			rig.Must(t, os.Symlink(example(""), filepath.Join(r.Dir, "examples")))
			for _, block := range regexp.MustCompile("(?s)```console(\n.*?)\n```").FindAllStringSubmatch(string(text), -1) {
				for _, step := range strings.Split(block[1], "\n$ ")[1:] {
					command, shown, _ := strings.Cut(step, "\n")
					runAsShown(t, r, command, shown)
				}
			}
			for _, link := range regexp.MustCompile(`\]\(([^)#:]+)[#)]`).FindAllStringSubmatch(string(text), -1) {
				_, err := os.Stat(filepath.Join(filepath.Dir(page), link[1]))
				rig.Must(t, err)
			}
		})
	}
}

func runAsShown(t *testing.T, r *rig.Rig, line, shown string) {
	t.Helper()
	if args, isDev := strings.CutPrefix(line, "relsync dev --"); isDev {
		startDev(t, r, strings.Fields("--"+args)...)
		return
	}
	command := r.Command("-c", line)
	command.Path = "/bin/sh"
	command.Env = append(command.Env, "PATH="+filepath.Dir(r.Binary)+":"+os.Getenv("PATH"), "NATS_URL="+r.NATSAddress)
	if strings.HasPrefix(line, "go ") {
		command.Dir = rig.Root()
	}
	printed, _ := command.CombinedOutput() // a denial has status 3
	pattern := "(?s)^" + strings.ReplaceAll(regexp.QuoteMeta(shown), "…", ".*") + `\s*$`
	if !regexp.MustCompile(pattern).Match(printed) {
		t.Errorf("$ %s\nprints:\n%s\nand the page shows:\n%s", line, printed, shown)
	}
}

func TestTheREADMEsFirstExample(t *testing.T) {
	text, err := os.ReadFile(filepath.Join(rig.Root(), "README.md"))
	rig.Must(t, err)
	schema, err := os.ReadFile(example("documents/schema.zed"))
	rig.Must(t, err)
	blocks, r := regexp.MustCompile("(?s)```[a-z]*\n(.*?)\n```").FindAllStringSubmatch(string(text), 3), offline(t)
	for name, content := range map[string]string{"schema.zed": string(schema), "event": blocks[0][1], "mappings.yaml": blocks[1][1]} {
		rig.Must(t, os.WriteFile(filepath.Join(r.Dir, name), []byte(content), 0o600))
	}
	runAsShown(t, r, "relsync translate --policy . event", blocks[2][1])
}
