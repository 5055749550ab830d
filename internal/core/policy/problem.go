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
	return text.Printable(fmt.Sprintf("%s: %s: %s", place{p.File, p.Line, p.Column}, severity, p.Message))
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

type place struct {
	file         string
	line, column int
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
	errors   int
}

// maxErrors bounds the work and the output for a file that is not a policy at all.
const maxErrors = 1000

func (r *report) errorf(at place, format string, args ...any) {
	if r.errors++; r.errors <= maxErrors {
		r.problems = append(r.problems, Problem{at.file, at.line, at.column, false, fmt.Sprintf(format, args...)})
	}
}

func (r *report) warnf(at place, format string, args ...any) {
	r.problems = append(r.problems, Problem{at.file, at.line, at.column, true, fmt.Sprintf(format, args...)})
}

// hint is text.Hint while errors are still being shown.
func (r *report) hint(word string, candidates []string) string {
	if r.errors >= maxErrors {
		return ""
	}
	return cmp.Or(oddSpaceIn(word), text.Hint(word, candidates))
}

// sorted drops repeats, which anchors and unions cause.
func (r *report) sorted() Problems {
	slices.SortFunc(r.problems, func(a, b Problem) int {
		return cmp.Or(cmp.Compare(a.File, b.File), cmp.Compare(a.Line, b.Line), cmp.Compare(a.Column, b.Column), cmp.Compare(a.Message, b.Message))
	})
	return slices.Compact(r.problems)
}
