package mapping

import (
	"slices"
	"strings"

	"github.com/relsync/relsync/internal/core/text"
)

// Part is a part of a message that a mapping can match.
type Part int

// The parts.
const (
	OnType Part = iota
	OnTable
	OnSubject
	OnSource
	partCount
)

// partValues has a message's value for each part, or "" where it has none.
type partValues [partCount]string

// Match has the patterns for each part. A message must fit one pattern of every part that has any.
type Match [partCount][]string

func (m *Match) fits(values partValues) bool {
	for part := range partCount {
		if !m.fitsPart(part, values[part]) {
			return false
		}
	}
	return true
}

func (m *Match) fitsPart(part Part, value string) bool {
	if len(m[part]) == 0 {
		return true
	}
	// A message that lacks the part does not even fit *.
	if value == "" {
		return false
	}
	return slices.ContainsFunc(m[part], func(pattern string) bool { return text.Matches(pattern, value) })
}

// firstPatterns returns the first part that has patterns. A match with none fits every message.
func (m *Match) firstPatterns() (Part, []string) {
	for part := range partCount {
		if len(m[part]) > 0 {
			return part, m[part]
		}
	}
	return OnType, []string{"*"}
}

// Mappings is all the mappings of a policy, in order. It is safe for concurrent use.
type Mappings struct {
	All []*Mapping

	isMatched [partCount]bool
	// Each mapping is in the index of one of its parts. A message is only compared with the
	// mappings that the indexes give, so a policy with many mappings does not slow the worker down.
	indexes [partCount]prefixIndex
}

// New indexes some mappings.
func New(all []*Mapping) *Mappings {
	s := &Mappings{All: all}
	for i, m := range all {
		for part, patterns := range m.Match {
			if len(patterns) > 0 {
				s.isMatched[part] = true
			}
		}
		part, patterns := m.Match.firstPatterns()
		for _, pattern := range patterns {
			s.indexes[part].add(pattern, i)
		}
	}
	return s
}

// matching returns the mappings whose match fits, in the policy's order.
func (s *Mappings) matching(values partValues) []*Mapping {
	var candidates []int
	for part, value := range values {
		candidates = s.indexes[part].appendCandidates(candidates, value)
	}
	slices.Sort(candidates)
	var matched []*Mapping
	for _, i := range slices.Compact(candidates) {
		if m := s.All[i]; m.Match.fits(values) {
			matched = append(matched, m)
		}
	}
	return matched
}

// OfTable returns the mappings of a table's rows, whatever else their match asks for.
func (s *Mappings) OfTable(table string) []*Mapping {
	var matched []*Mapping
	for _, m := range s.All {
		if m.isOfRows() && m.Match.fitsPart(OnTable, table) {
			matched = append(matched, m)
		}
	}
	return matched
}

// Matches reports whether any mapping has a pattern for a part.
func (s *Mappings) Matches(part Part) bool { return s.isMatched[part] }

// Hint suggests a pattern that a value comes close to.
func (s *Mappings) Hint(part Part, value string) string {
	var patterns []string
	for _, m := range s.All {
		patterns = append(patterns, m.Match[part]...)
	}
	return text.Hint(value, patterns)
}

// prefixIndex finds mappings by the text that comes before the first * of their patterns.
type prefixIndex struct {
	// byPrefix holds indexes into Mappings.All.
	byPrefix map[string][]int
	// lengths has the distinct lengths of the prefixes.
	lengths []int
}

func (x *prefixIndex) add(pattern string, mapping int) {
	prefix, _, _ := strings.Cut(pattern, "*")
	if x.byPrefix == nil {
		x.byPrefix = map[string][]int{}
	}
	x.byPrefix[prefix] = append(x.byPrefix[prefix], mapping)
	if !slices.Contains(x.lengths, len(prefix)) {
		x.lengths = append(x.lengths, len(prefix))
	}
}

// appendCandidates appends the mappings that have a prefix with which the value starts.
func (x *prefixIndex) appendCandidates(candidates []int, value string) []int {
	for _, length := range x.lengths {
		if length <= len(value) {
			candidates = append(candidates, x.byPrefix[value[:length]]...)
		}
	}
	return candidates
}
