package zed

import (
	"bytes"
	"errors"
	"maps"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing/fstest"
	"unicode"

	"github.com/authzed/spicedb/pkg/schemadsl/compiler"
	"github.com/authzed/spicedb/pkg/schemadsl/dslshape"

	"github.com/relsync/relsync/internal/core/source"
	"github.com/relsync/relsync/internal/core/text"
)

// Problem is a mistake at a place in a file. Line and Column count from 1.
type Problem struct {
	File         string
	Line, Column int
	Message      string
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
