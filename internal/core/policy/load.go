package policy

import (
	"errors"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/relsync/relsync/internal/core/source"
	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/core/zed"
)

const maxFiles = 10_000

// Load reads and compiles the policy in the given files and folders, in any
// order. If the policy is invalid, the error is Problems.
func Load(paths ...string) (*Policy, error) {
	if len(paths) == 0 {
		return nil, errors.New("no policy file or folder was given")
	}
	var r report
	files := find(paths, &r)
	if len(files) == 0 && r.errors == 0 {
		r.errorf(place{file: paths[0]}, "no .yaml, .yml or .zed file found")
	}
	files.Read()
	return compileFiles(paths[0], withImports(files), &r)
}

// withImports adds the files that a schema imports, if only it was named.
func withImports(files source.Files) source.Files {
	for i := 0; i < len(files) && len(files) < maxFiles; i++ {
		if !files[i].Schema {
			continue
		}
		for _, name := range zed.Imports(files[i]) {
			imported := source.Files{{Path: filepath.Join(filepath.Dir(files[i].Path), name), Name: path.Join(path.Dir(files[i].Name), name), Schema: true}}
			if !filepath.IsLocal(name) || slices.ContainsFunc(files, func(f source.File) bool { return f.Name == imported[0].Name }) {
				continue
			}
			if imported.Read(); imported[0].Error == "" {
				files = append(files, imported...)
			}
		}
	}
	return files
}

// FindRuleFiles returns what RuleFiles would, also for a policy that is invalid.
func FindRuleFiles(paths ...string) []File { return ruleFiles(find(paths, &report{})) }

func find(paths []string, r *report) source.Files {
	found := &finder{report: r, seen: map[string]bool{}}
	for _, path := range slices.Sorted(slices.Values(paths)) {
		found.visit(path, path)
	}
	return found.files
}

// finder lists policy files. It follows links and skips hidden names, so that
// it sees each file of a Kubernetes ConfigMap mount once.
type finder struct {
	*report
	seen  map[string]bool
	files source.Files
}

func (f *finder) visit(root, path string) {
	extension := strings.ToLower(filepath.Ext(path))
	wanted := path == root || extension == ".yaml" || extension == ".yml" || extension == ".json" || extension == ".zed"
	info, err := os.Stat(path)
	switch {
	case err != nil && (wanted || !errors.Is(err, fs.ErrNotExist)):
		f.errorf(place{file: path}, "%v", text.WithoutPath(err))
	case err != nil, !wanted && !info.IsDir(), !f.firstVisit(path):
	case info.IsDir():
		f.visitFolder(root, path)
	case path != root && !info.Mode().IsRegular():
		f.errorf(place{file: path}, "not a regular file")
	case len(f.files) >= maxFiles:
		f.errorf(place{file: root}, "more than the limit of %d files", maxFiles)
	default:
		file := source.File{Path: path, Name: filepath.Base(path), Rules: extension == ".json", Schema: extension == ".zed"}
		if folder, err := filepath.Rel(root, filepath.Dir(path)); err == nil && !strings.HasPrefix(folder, ".") {
			if file.Name = filepath.ToSlash(filepath.Join(folder, file.Name)); file.Rules {
				file.Project = filepath.ToSlash(folder)
			}
		}
		f.files = append(f.files, file)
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
