// Package mapping reads any producer's message by a policy's mappings, and says what it states.
// It knows no state: the translator turns that into changes. The language is in docs/mappings.md.
package mapping

import (
	"slices"
	"strings"

	"github.com/relsync/relsync/internal/core/tuple"

	"github.com/relsync/relsync/internal/core/expression"
	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/core/zed"
)

// Mapping is one compiled mapping. An expression that it does not have is nil.
type Mapping struct {
	Name  string
	Match Match
	// Type and ID are those of the resource. A change has only an ID, and a Verb.
	Type                string
	ID, Verb            *expression.Expression
	When, Each, Creates *expression.Expression
	EventID, Sequence   *expression.Expression
	// Key makes it a mapping of rows.
	Key     *expression.Expression
	Entries []*Entry
	// Fields are the attributes, or a change's fields.
	Fields                       []Field
	Delete, Ignore, OwnsResource bool
}

// Field is a name with its expression.
type Field struct {
	Name  string
	Value *expression.Expression
}

// Operation is what an entry does with its subjects.
type Operation string

// The operations, as their keys are spelt.
const (
	Set    Operation = "set"
	Add    Operation = "add"
	Remove Operation = "remove"
	Give   Operation = "gives"
)

// Entry names subjects of one form for one relation.
type Entry struct {
	Operation Operation
	Relation  string
	// Subject has the caveat's name.
	Subject                    tuple.SubjectType
	Caveat                     *zed.Caveat
	ID, When, Context, Expires *expression.Expression
	// Tag tells a row's entries apart, also after they have been renamed or moved.
	Tag string
}

func (e *Entry) readsItem() bool {
	return slices.ContainsFunc([]*expression.Expression{e.ID, e.When, e.Context, e.Expires}, func(x *expression.Expression) bool { return x.Reads(expression.Item) })
}

// The parts of a message that a mapping can match.
const (
	OnType = iota
	OnTable
	OnSubject
	OnSource
	parts
)

// Match has the patterns for each part. A part with none fits anything.
type Match [parts][]string

func (m Match) fits(values [parts]string) bool {
	for part, patterns := range m {
		if len(patterns) > 0 && (values[part] == "" || !slices.ContainsFunc(patterns, func(pattern string) bool { return text.Matches(pattern, values[part]) })) {
			return false
		}
	}
	return true
}

// Mappings is all of a policy's, in order. It is safe for concurrent use.
type Mappings struct {
	All []*Mapping

	used [parts]bool
	// Each mapping is listed under the text with which its patterns for one part start, so that those that do not match cost nothing.
	starts  [parts]map[string][]int
	lengths [parts][]int
}

// New indexes some mappings.
func New(all []*Mapping) *Mappings {
	s := &Mappings{All: all}
	for part := range s.starts {
		s.starts[part] = map[string][]int{}
	}
	for i, m := range all {
		for part, patterns := range m.Match {
			s.used[part] = s.used[part] || len(patterns) > 0
		}
		part := max(0, slices.IndexFunc(m.Match[:], func(patterns []string) bool { return len(patterns) > 0 }))
		patterns := m.Match[part]
		if len(patterns) == 0 {
			patterns = []string{"*"}
		}
		for _, pattern := range patterns {
			start, _, _ := strings.Cut(pattern, "*")
			if s.starts[part][start] = append(s.starts[part][start], i); !slices.Contains(s.lengths[part], len(start)) {
				s.lengths[part] = append(s.lengths[part], len(start))
			}
		}
	}
	return s
}

func (s *Mappings) matching(values [parts]string) (matched []*Mapping) {
	var candidates []int
	for part, value := range values {
		for _, length := range s.lengths[part] {
			if length <= len(value) {
				candidates = append(candidates, s.starts[part][value[:length]]...)
			}
		}
	}
	slices.Sort(candidates)
	for _, i := range slices.Compact(candidates) {
		if m := s.All[i]; m.Match.fits(values) {
			matched = append(matched, m)
		}
	}
	return matched
}

// Matches reports whether any mapping looks at a part.
func (s *Mappings) Matches(part int) bool { return s.used[part] }

// Hint suggests a pattern that a value comes close to.
func (s *Mappings) Hint(part int, value string) string {
	var patterns []string
	for _, m := range s.All {
		patterns = append(patterns, m.Match[part]...)
	}
	return text.Hint(value, patterns)
}
