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
	// OnlyIfNew marks a mistake that an earlier release let pass, so that a stored schema can have it.
	OnlyIfNew bool
}

// tokenName matches the parser's names for tokens, whose prefix means nothing to a user.
var tokenName = regexp.MustCompile(`TokenType(\w+)`)

// syntaxProblems returns at most the first error of a file. After that the parser has lost its
// place, so the others are rarely real.
func syntaxProblems(tree *node) []Problem {
	errorNodes := tree.ofKind(dslshape.NodeTypeError)
	if len(errorNodes) == 0 {
		return nil
	}
	first := slices.MinFunc(errorNodes, func(a, b *node) int { return a.start - b.start })
	message := tokenName.ReplaceAllString(first.properties[dslshape.NodePredicateErrorMessage], "$1")
	return []Problem{first.problem(message + syntaxHint(first.file.Data, first.start))}
}

// importProblems reports each import of a file that is not in the folder.
func importProblems(tree *node, folder fstest.MapFS) []Problem {
	var problems []Problem
	for _, n := range tree.ofKind(dslshape.NodeTypeImport) {
		name := n.properties[dslshape.NodeImportPredicatePath]
		if folder[path.Join(path.Dir(n.file.Name), name)] != nil {
			continue
		}
		hint := text.Hint(name, slices.Collect(maps.Keys(folder)))
		message := "cannot import " + text.Quote(name) + ": it must be a file in this folder or below it"
		problems = append(problems, n.problem(message+hint))
	}
	return problems
}

// syntaxHint looks for the cause of a syntax error on its line.
func syntaxHint(data []byte, offset int) string {
	line := text.LineAt(data, offset)
	if odd := text.OddSpace(line); odd != "" {
		return "; the line has " + odd
	}
	words := strings.FieldsFunc(line, func(r rune) bool { return !unicode.IsLetter(r) })
	if len(words) == 0 {
		return ""
	}
	enables := func(feature string) bool { return bytes.Contains(data, []byte("use "+feature)) }
	if slices.Contains(words, "expiration") && !enables("expiration") {
		return useHint("expiration")
	}
	first := words[0]
	if (first == "import" || first == "partial") && !enables(first) {
		return useHint(first)
	}
	keywords := []string{"definition", "relation", "permission", "caveat"}
	if slices.Contains(keywords, first) {
		return ""
	}
	return text.Hint(first, keywords)
}

// useHint suggests the line that enables a feature of the schema language.
func useHint(feature string) string { return `; start the file with "use ` + feature + `"` }

// compilerProblem places an error of SpiceDB's compiler. One with no place goes to the first file.
func compilerProblem(files source.Files, err error) Problem {
	p := Problem{File: files[0].Shown(), Message: err.Error()}
	if placed, ok := errors.AsType[compiler.WithContextError](err); ok {
		p.Message = placed.BaseMessage
		i := slices.IndexFunc(files, func(f source.File) bool { return f.Name == string(placed.Source) })
		if i >= 0 {
			// The compiler counts from 0.
			line, column, _ := placed.SourceRange.Start().LineAndColumn()
			p.File = files[i].Shown()
			p.Line = line + 1
			p.Column = column + 1
		}
	}
	if strings.Contains(p.Message, "does not match regex pattern") {
		p.Message = "invalid name: SpiceDB needs 3 to 64 of a-z, 0-9 and _, with a letter first and no _ last"
	}
	// A problem is printed on one line.
	p.Message = strings.Join(strings.Fields(p.Message), " ")
	return p
}
