package zed

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing/fstest"
	"unicode"

	"github.com/authzed/spicedb/pkg/schemadsl/compiler"
	"github.com/authzed/spicedb/pkg/schemadsl/dslshape"
	"github.com/authzed/spicedb/pkg/schemadsl/input"
	"github.com/authzed/spicedb/pkg/schemadsl/parser"

	"github.com/relsync/relsync/internal/core/source"
	"github.com/relsync/relsync/internal/core/text"
)

// Problem is a mistake at a place in a file. Line and Column count from 1.
type Problem struct {
	File         string
	Line, Column int
	Message      string
}

// node is the syntax tree. The compiler's own is private, stops at the first error, and forgets in which file a name stands.
type node struct {
	file       *source.File
	kind       dslshape.NodeType
	start      int
	properties map[string]string
	children   []*node
}

func (n *node) Connect(_ string, other parser.AstNode) {
	n.children = append(n.children, other.(*node))
}

func (n *node) MustDecorate(property, value string) parser.AstNode {
	n.properties[property] = value
	return n
}

func (n *node) MustDecorateWithInt(property string, value int) parser.AstNode {
	if property == dslshape.NodePredicateStartRune {
		n.start = value
	}
	return n
}

// all returns the nodes at and below n that fit.
func (n *node) all(fits func(*node) bool) (found []*node) {
	if fits(n) {
		found = append(found, n)
	}
	for _, child := range n.children {
		found = append(found, child.all(fits)...)
	}
	return found
}

func (n *node) ofKind(kind dslshape.NodeType) []*node {
	return n.all(func(n *node) bool { return n.kind == kind })
}

// naming returns the first node at or below n that has a name, or nil.
func (n *node) naming(name string, kinds ...dslshape.NodeType) *node {
	found := n.all(func(n *node) bool {
		return (len(kinds) == 0 || slices.Contains(kinds, n.kind)) && slices.Contains(slices.Collect(maps.Values(n.properties)), name)
	})
	return append(found, nil)[0]
}

func (n *node) problem(message string) Problem {
	line, column := text.Position(n.file.Data, n.start)
	return Problem{n.file.Shown(), line, column, message}
}

func parse(file *source.File) *node {
	return parser.Parse(func(_ input.Source, kind dslshape.NodeType) parser.AstNode {
		return &node{file: file, kind: kind, properties: map[string]string{}}
	}, input.Source(file.Name), string(file.Data)).(*node)
}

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

var tokenName = regexp.MustCompile(`TokenType(\w+)`)

func syntaxProblems(root *node, folder fstest.MapFS) (problems []Problem) {
	for _, file := range root.children {
		// After an error the parser has lost its place, so only the first of a file is real.
		if mistakes := file.ofKind(dslshape.NodeTypeError); len(mistakes) > 0 {
			n := slices.MinFunc(mistakes, func(a, b *node) int { return a.start - b.start })
			message := tokenName.ReplaceAllString(n.properties[dslshape.NodePredicateErrorMessage], "$1")
			problems = append(problems, n.problem(message+hintAt(n.file.Data, n.start)))
		}
		for _, n := range file.ofKind(dslshape.NodeTypeImport) {
			if name := n.properties[dslshape.NodeImportPredicatePath]; folder[path.Join(path.Dir(n.file.Name), name)] == nil {
				problems = append(problems, n.problem("cannot import "+text.Quote(name)+": it must be a file in this folder or below it"+text.Hint(name, slices.Collect(maps.Keys(folder)))))
			}
		}
	}
	return problems
}

// hintAt looks for the cause of a syntax error on its line.
func hintAt(data []byte, offset int) string {
	line := text.LineAt(data, offset)
	words := strings.FieldsFunc(line, func(r rune) bool { return !unicode.IsLetter(r) })
	switch {
	case text.OddSpace(line) != "":
		return "; the line has " + text.OddSpace(line)
	case slices.Contains(words, "expiration") && !bytes.Contains(data, []byte("use expiration")):
		return `; start the file with "use expiration"`
	case len(words) == 0:
		return ""
	case (words[0] == "import" || words[0] == "partial") && !bytes.Contains(data, []byte("use "+words[0])):
		return `; start the file with "use ` + words[0] + `"`
	}
	if keywords := []string{"definition", "relation", "permission", "caveat"}; !slices.Contains(keywords, words[0]) {
		return text.Hint(words[0], keywords)
	}
	return ""
}

func locate(files source.Files, err error) Problem {
	p := Problem{File: files[0].Shown(), Message: err.Error()}
	if placed, ok := errors.AsType[compiler.WithContextError](err); ok {
		p.Message = placed.BaseMessage
		if i := slices.IndexFunc(files, func(f source.File) bool { return f.Name == string(placed.Source) }); i >= 0 {
			line, column, _ := placed.SourceRange.Start().LineAndColumn()
			p.File, p.Line, p.Column = files[i].Shown(), line+1, column+1
		}
	}
	if strings.Contains(p.Message, "does not match regex pattern") {
		p.Message = "invalid name: SpiceDB needs 3 to 64 of a-z, 0-9 and _, with a letter first and no _ last"
	}
	p.Message = strings.Join(strings.Fields(p.Message), " ")
	return p
}
