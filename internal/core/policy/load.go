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

// This file has all that touches the disk. Compiling starts from files that have been read.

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
		r.errorf(wholeFile(paths[0]), "no .yaml, .yml or .zed file found")
	}
	files.Read()
	files = withImports(files)
	return compileFiles(paths[0], files, &r)
}

// withImports adds the files that the schemas import, since the user may have named only the first.
// The list grows during the loop, so that the imports of an import are added too.
func withImports(files source.Files) source.Files {
	for i := 0; i < len(files) && len(files) < maxFiles; i++ {
		if !files[i].Schema {
			continue
		}
		for _, name := range zed.Imports(files[i]) {
			files = appendImport(files, files[i], name)
		}
	}
	return files
}

// appendImport reads an imported file, unless the list has it. One that is outside the importer's
// folder or cannot be read is left out, and compiling the schema reports the import.
func appendImport(files source.Files, importer source.File, name string) source.Files {
	file := source.File{
		Path:   filepath.Join(filepath.Dir(importer.Path), name),
		Name:   path.Join(path.Dir(importer.Name), name),
		Schema: true,
	}
	isListed := slices.ContainsFunc(files, func(other source.File) bool { return other.Name == file.Name })
	if isListed || !filepath.IsLocal(name) {
		return files
	}
	imported := source.Files{file}
	imported.Read()
	if imported[0].Error != "" {
		return files
	}
	return append(files, imported...)
}

// FindRuleFiles returns what RuleFiles would, also for a policy that is invalid.
func FindRuleFiles(paths ...string) []File { return ruleFiles(find(paths, &report{})) }

// find lists the policy files in some files and folders, without reading them.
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

var policyExtensions = []string{".yaml", ".yml", ".json", ".zed"}

func extensionOf(path string) string { return strings.ToLower(filepath.Ext(path)) }

// visit adds a file or a folder. The root is the path that the user gave, which may have any extension.
func (f *finder) visit(root, path string) {
	isWanted := path == root || slices.Contains(policyExtensions, extensionOf(path))
	info, err := os.Stat(path)
	if err != nil {
		// A broken link matters only if it is named like a policy file.
		if isWanted || !errors.Is(err, fs.ErrNotExist) {
			f.errorf(wholeFile(path), "%v", text.WithoutPath(err))
		}
		return
	}
	if !isWanted && !info.IsDir() {
		return
	}
	resolved := realPath(path)
	if f.seen[resolved] {
		return
	}
	f.seen[resolved] = true

	switch {
	case info.IsDir():
		f.visitFolder(root, path)
	case path != root && !info.Mode().IsRegular():
		f.errorf(wholeFile(path), "not a regular file")
	case len(f.files) >= maxFiles:
		f.errorf(wholeFile(root), "more than the limit of %d files", maxFiles)
	default:
		f.files = append(f.files, fileAt(root, path))
	}
}

func (f *finder) visitFolder(root, folder string) {
	entries, err := os.ReadDir(folder)
	if err != nil {
		f.errorf(wholeFile(folder), "%v", text.WithoutPath(err))
	}
	for _, entry := range entries {
		if !strings.HasPrefix(entry.Name(), ".") {
			f.visit(root, filepath.Join(folder, entry.Name()))
		}
	}
}

// fileAt describes a file that was found under a root.
func fileAt(root, path string) source.File {
	extension := extensionOf(path)
	file := source.File{
		Path:   path,
		Name:   filepath.Base(path),
		Rules:  extension == ".json",
		Schema: extension == ".zed",
	}
	folder, err := filepath.Rel(root, filepath.Dir(path))
	// The folder is "." for a file directly in the root, and ".." for the root itself.
	if err != nil || strings.HasPrefix(folder, ".") {
		return file
	}
	file.Name = filepath.ToSlash(filepath.Join(folder, file.Name))
	if file.Rules {
		file.Project = filepath.ToSlash(folder)
	}
	return file
}

// realPath makes a path absolute and resolves its links, as far as it can.
func realPath(path string) string {
	if absolute, err := filepath.Abs(path); err == nil {
		path = absolute
	}
	if resolved, err := filepath.EvalSymlinks(path); err == nil {
		path = resolved
	}
	return path
}
