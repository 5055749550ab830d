package policy

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/relsync/relsync/internal/text"
)

const (
	maxFileSize = 1 << 20
	maxFiles    = 10_000
)

// Load reads and compiles the policy in the given files and folders, in any
// order. If the policy is invalid, the error is Problems.
func Load(paths ...string) (*Policy, error) {
	if len(paths) == 0 {
		return nil, errors.New("no policy file or folder was given")
	}
	var r report
	found := find(paths, &r)
	if len(found.yaml) == 0 && len(found.rules) == 0 && r.errors == 0 {
		r.errorf(place{file: paths[0]}, "no .yaml or .yml file found")
	}
	p := newParser(&r)
	p.doc.partial = r.errors > 0
	for _, path := range found.yaml {
		data, err := text.ReadFile(path, maxFileSize)
		if err != nil {
			r.errorf(place{file: path}, "%v", err)
			p.doc.partial = true
			continue
		}
		p.parseFile(path, data)
	}
	return p.finish(paths[0], found.rules)
}

// FindRuleFiles returns what RuleFiles would, also for a policy that is invalid.
func FindRuleFiles(paths ...string) []File { return find(paths, &report{}).rules }

func find(paths []string, r *report) *finder {
	found := &finder{report: r, seen: map[string]bool{}}
	for _, path := range slices.Sorted(slices.Values(paths)) {
		found.visit(path, path)
	}
	return found
}

func (p *parser) finish(name string, rules []File) (*Policy, error) {
	compiled := compile(&p.doc, p.report)
	if p.errors == 0 && len(compiled.types) == 0 && len(rules) == 0 {
		p.errorf(place{file: name}, "the policy declares no resource type")
	}
	if p.errors > 0 {
		return nil, p.sorted()
	}
	compiled.warnings, compiled.ruleFiles = p.sorted(), rules
	return compiled, nil
}

// finder lists policy files. It follows links and skips hidden names, so that
// it sees each file of a Kubernetes ConfigMap mount once.
type finder struct {
	*report
	seen  map[string]bool
	yaml  []string
	rules []File
}

func (f *finder) visit(root, path string) {
	extension := strings.ToLower(filepath.Ext(path))
	wanted := path == root || extension == ".yaml" || extension == ".yml" || extension == ".json"
	info, err := os.Stat(path)
	switch {
	case err != nil && (wanted || !errors.Is(err, fs.ErrNotExist)):
		f.errorf(place{file: path}, "%v", text.WithoutPath(err))
	case err != nil, !wanted && !info.IsDir(), !f.firstVisit(path):
	case info.IsDir():
		f.visitFolder(root, path)
	case path != root && !info.Mode().IsRegular():
		f.errorf(place{file: path}, "not a regular file")
	case len(f.yaml)+len(f.rules) >= maxFiles:
		f.errorf(place{file: root}, "more than the limit of %d files", maxFiles)
	case extension == ".json":
		project, err := filepath.Rel(root, filepath.Dir(path))
		if err != nil || strings.HasPrefix(project, ".") {
			project = ""
		}
		f.rules = append(f.rules, File{Path: path, Project: filepath.ToSlash(project)})
	default:
		f.yaml = append(f.yaml, path)
	}
}

func (f *finder) visitFolder(root, folder string) {
	entries, err := os.ReadDir(folder)
	if err != nil {
		f.errorf(place{file: folder}, "%v", text.WithoutPath(err))
	}
	for _, entry := range entries {
		if !strings.HasPrefix(entry.Name(), ".") {
			f.visit(root, filepath.Join(folder, entry.Name()))
		}
	}
}

func (f *finder) firstVisit(path string) bool {
	if absolute, err := filepath.Abs(path); err == nil {
		path = absolute
	}
	if resolved, err := filepath.EvalSymlinks(path); err == nil {
		path = resolved
	}
	first := !f.seen[path]
	f.seen[path] = true
	return first
}
