package policy

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/relsync/relsync/internal/core/text"
)

// Problem is an error or a warning at a place in a file.
// Line and Column count from 1, and are 0 if the whole file is meant.
type Problem struct {
	File    string `json:"file"`
	Line    int    `json:"line"`
	Column  int    `json:"column"`
	Warning bool   `json:"warning"`
	Message string `json:"message"`
}

func (p Problem) String() string {
	severity := "error"
	if p.Warning {
		severity = "warning"
	}
	at := place{file: p.File, line: p.Line, column: p.Column}
	return text.Printable(fmt.Sprintf("%s: %s: %s", at, severity, p.Message))
}

// Problems is the error that Load returns: all that is wrong, in file order.
type Problems []Problem

func (ps Problems) Error() string {
	lines := make([]string, len(ps))
	for i, p := range ps {
		lines[i] = p.String()
	}
	return strings.Join(lines, "\n")
}

// place is a position in a file. Its line is 0 if the whole file is meant.
type place struct {
	file         string
	line, column int
}

func wholeFile(file string) place { return place{file: file} }

// given reports whether the key that would have this place was written.
func (p place) given() bool { return p.line != 0 }

func (p place) problem(message string) Problem {
	return Problem{File: p.file, Line: p.line, Column: p.column, Message: message}
}

func (p place) String() string {
	if p.line == 0 {
		return p.file
	}
	return fmt.Sprintf("%s:%d:%d", p.file, p.line, p.column)
}

// report collects problems, so that one run shows them all.
type report struct {
	problems Problems
	// errors counts every error, also those beyond maxErrors, which are not kept.
	errors int
	origin origin
}

// origin says where a policy's files come from.
type origin uint8

const (
	fromDisk origin = iota
	fromStore
)

// maxErrors bounds the work and the output for a file that is not a policy at all.
const maxErrors = 1000

func (r *report) errorf(at place, format string, args ...any) {
	r.errors++
	if r.errors > maxErrors {
		return
	}
	problem := at.problem(fmt.Sprintf(format, args...))
	r.problems = append(r.problems, problem)
}

// errorIfNewf is errorf for a check that an earlier release did not make. A stored policy must still
// compile, so only Load reports it, and the compiler must go on as if the check had passed.
func (r *report) errorIfNewf(at place, format string, args ...any) {
	if r.origin == fromDisk {
		r.errorf(at, format, args...)
	}
}

func (r *report) warnf(at place, format string, args ...any) {
	problem := at.problem(fmt.Sprintf(format, args...))
	problem.Warning = true
	r.problems = append(r.problems, problem)
}

// hint returns advice on a misspelt word, to end a message with, or "". The search is slow, so it
// is skipped once errors are no longer kept.
func (r *report) hint(word string, candidates []string) string {
	if r.errors >= maxErrors {
		return ""
	}
	return cmp.Or(oddSpaceHint(word), text.Hint(word, candidates))
}

// oddSpaceHint points out a character that only looks like a space, or returns "".
func oddSpaceHint(value string) string {
	if odd := text.OddSpace(value); odd != "" {
		return "; it has " + odd
	}
	return ""
}

// sorted returns the problems in file order, without the repeats that anchors and unions cause.
func (r *report) sorted() Problems {
	slices.SortFunc(r.problems, func(a, b Problem) int {
		return cmp.Or(
			cmp.Compare(a.File, b.File),
			cmp.Compare(a.Line, b.Line),
			cmp.Compare(a.Column, b.Column),
			cmp.Compare(a.Message, b.Message),
		)
	})
	return slices.Compact(r.problems)
}
