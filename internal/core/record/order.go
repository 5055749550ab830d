package record

import (
	"cmp"
	"hash/fnv"
	"slices"
	"strconv"
	"strings"
)

// maxSources bounds a History, for producers that make up a source for each run.
const maxSources = 64

// Mark is an event's sequence extension. Only marks of one source compare. The zero value is none.
type Sequence struct {
	Source uint64
	Value  string
}

// NewMark returns the mark of an event.
func NewSequence(source, sequence string) Sequence {
	if sequence == "" {
		return Sequence{}
	}
	h := fnv.New64a()
	_, _ = h.Write([]byte(source))
	return Sequence{h.Sum64(), sequence}
}

// Compares reports whether sequences order two events.
func (m Sequence) Compares(other Sequence) bool {
	return m.Value != "" && other.Value != "" && m.Source == other.Source
}

// Outranks reports whether m is known to come after another mark. All-digit
// sequences compare as numbers of any length.
func (m Sequence) Outranks(other Sequence) bool {
	a, b := m.Value, other.Value
	if !m.Compares(other) {
		return false
	}
	if strings.Trim(a, "0123456789") == "" && strings.Trim(b, "0123456789") == "" {
		a, b = strings.TrimLeft(a, "0"), strings.TrimLeft(b, "0")
		return cmp.Or(cmp.Compare(len(a), len(b)), cmp.Compare(a, b)) > 0
	}
	return a > b
}

// Stamp is an event's place: its position in the log, and its mark.
type Stamp struct {
	Position uint64
	Sequence
}

// After reports whether s comes after another event: by sequence where that compares, and else by position.
func (s Stamp) After(other Stamp) bool {
	if s.Compares(other.Sequence) && (s.Outranks(other.Sequence) || other.Outranks(s.Sequence)) {
		return s.Outranks(other.Sequence)
	}
	return s.Position > other.Position
}

// History is enough of the events that changed something to order another among them.
type Watermark struct {
	Position uint64
	// Marks holds the highest mark of each source. If Sequenced, the last is that of the last change.
	Sequences []Sequence
	Sequenced bool
}

// IsZero reports whether the history holds nothing.
func (h Watermark) IsZero() bool { return h.Position == 0 && len(h.Sequences) == 0 }

// Last returns the stamp of the last change.
func (h Watermark) Last() Stamp {
	if h.Sequenced {
		return Stamp{h.Position, h.Sequences[len(h.Sequences)-1]}
	}
	return Stamp{Position: h.Position}
}

// Outranks reports whether a higher sequence has had its say.
func (h Watermark) Outranks(m Sequence) bool {
	return slices.ContainsFunc(h.Sequences, func(held Sequence) bool { return held.Outranks(m) })
}

// After reports whether a later event has had its say.
func (h Watermark) After(s Stamp) bool { return h.Outranks(s.Sequence) || h.Last().After(s) }

// With returns the history after one more change.
func (h Watermark) With(s Stamp) Watermark {
	h.Position, h.Sequenced = max(h.Position, s.Position), s.Value != "" && !h.Outranks(s.Sequence)
	if h.Sequenced {
		others := h.Without(s.Sequence).Sequences
		h.Sequences = slices.Concat(others[max(0, len(others)-maxSources+1):], []Sequence{s.Sequence})
	}
	return h
}

// Without returns what is left to remember once an event with this mark has overridden the changes.
func (h Watermark) Without(m Sequence) Watermark {
	return Watermark{Sequences: slices.DeleteFunc(slices.Clone(h.Sequences), m.Compares)}
}

// Birth returns the member of Births for a sequenced create.
func CreateMember(s Stamp) Member {
	return Member{Value: strconv.FormatUint(s.Source, 36) + " " + s.Value, State: Present, Edited: true, LastEdit: Watermark{}.With(s)}
}
