package zed

import (
	"fmt"
	"strings"
	"testing/fstest"

	"github.com/authzed/spicedb/pkg/schemadsl/compiler"
	"github.com/authzed/spicedb/pkg/schemadsl/dslshape"

	"github.com/relsync/relsync/internal/core/source"
)

// Imports returns the paths that a file imports, relative to its own folder.
func Imports(file source.File) []string {
	var paths []string
	for _, n := range parse(&file).ofKind(dslshape.NodeTypeImport) {
		paths = append(paths, n.properties[dslshape.NodeImportPredicatePath])
	}
	return paths
}

// Compile makes one schema of some files, whether or not they import each other. A schema can come
// with problems. It is nil if the files could not be compiled at all.
func Compile(files source.Files) (*Schema, []Problem) {
	var problems []Problem
	// The compiler reads imports from a file system, and a policy from the log is only in memory.
	folder := fstest.MapFS{}
	root := &node{}
	for i := range files {
		file := &files[i]
		if folder[file.Name] != nil {
			problems = append(problems, Problem{
				File:    file.Shown(),
				Message: "another schema file has the same name; rename one",
			})
		}
		folder[file.Name] = &fstest.MapFile{Data: file.Data}
		root.children = append(root.children, parse(file))
	}
	for _, tree := range root.children {
		problems = append(problems, syntaxProblems(tree)...)
		problems = append(problems, importProblems(tree, folder)...)
	}
	if len(problems) > 0 {
		return nil, problems
	}

	compiled, err := compiler.Compile(
		compiler.InputSchema{SchemaString: importAll(files)},
		compiler.AllowUnprefixedObjectType(),
		compiler.SourceFS(folder),
	)
	if err != nil {
		return nil, []Problem{compilerProblem(files, err)}
	}
	s, err := convert(compiled)
	if err != nil {
		return nil, []Problem{compilerProblem(files, err)}
	}
	return s, s.validate(root)
}

// Mistakes says why SpiceDB would refuse the text of a schema, whatever it holds.
func Mistakes(text string) []string {
	_, problems := Compile(source.Files{{Name: "schema.zed", Schema: true, Data: []byte(text)}})
	var messages []string
	for _, problem := range problems {
		messages = append(messages, problem.Message)
	}
	return messages
}

// importAll returns a schema that imports every file, because the compiler takes only one.
func importAll(files source.Files) string {
	var schema strings.Builder
	schema.WriteString("use import\n")
	for _, file := range files {
		fmt.Fprintf(&schema, "import \"%s\"\n", file.Name)
	}
	return schema.String()
}
