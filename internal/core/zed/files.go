package zed

import (
	"fmt"
	"testing/fstest"

	"github.com/authzed/spicedb/pkg/schemadsl/compiler"
	"github.com/authzed/spicedb/pkg/schemadsl/dslshape"

	"github.com/relsync/relsync/internal/core/source"
)

// Imports returns the paths that a file imports, from its own folder.
func Imports(file source.File) (paths []string) {
	for _, n := range parse(&file).ofKind(dslshape.NodeTypeImport) {
		paths = append(paths, n.properties[dslshape.NodeImportPredicatePath])
	}
	return paths
}

// Compile makes one schema of some files, whether or not they import each other. It is nil if it could not be read at all.
func Compile(files source.Files) (*Schema, []Problem) {
	var problems []Problem
	root, folder, main := &node{}, fstest.MapFS{}, "use import\n"
	for i := range files {
		file := &files[i]
		if folder[file.Name] != nil {
			problems = append(problems, Problem{File: file.Shown(), Message: "another schema file has the same name; rename one"})
		}
		folder[file.Name], main = &fstest.MapFile{Data: file.Data}, main+fmt.Sprintf("import \"%s\"\n", file.Name)
		root.children = append(root.children, parse(file))
	}
	if problems = append(problems, syntaxProblems(root, folder)...); problems != nil {
		return nil, problems
	}
	compiled, err := compiler.Compile(compiler.InputSchema{SchemaString: main}, compiler.AllowUnprefixedObjectType(), compiler.SourceFS(folder))
	var s *Schema
	if err == nil {
		s, err = convert(compiled)
	}
	if err != nil {
		return nil, []Problem{locate(files, err)}
	}
	return s, s.validate(root)
}
