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
type Mark struct {
	Source   uint64
	Sequence string
}

// NewMark returns the mark of an event.
func NewMark(source, sequence string) Mark {
	if sequence == "" {
		return Mark{}
	}
	h := fnv.New64a()
	_, _ = h.Write([]byte(source))
	return Mark{h.Sum64(), sequence}
}

// Compares reports whether sequences order two events.
func (m Mark) Compares(other Mark) bool {
	return m.Sequence != "" && other.Sequence != "" && m.Source == other.Source
}

// Outranks reports whether m is known to come after another mark. All-digit
// sequences compare as numbers of any length.
func (m Mark) Outranks(other Mark) bool {
	a, b := m.Sequence, other.Sequence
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
	At uint64
	Mark
}

// After reports whether s comes after another event: by sequence where that compares, and else by position.
func (s Stamp) After(other Stamp) bool {
	if s.Compares(other.Mark) && (s.Outranks(other.Mark) || other.Outranks(s.Mark)) {
		return s.Outranks(other.Mark)
	}
	return s.At > other.At
}

// History is enough of the events that changed something to order another among them.
type History struct {
	At uint64
	// Marks holds the highest mark of each source. If Sequenced, the last is that of the last change.
	Marks     []Mark
	Sequenced bool
}

// IsZero reports whether the history holds nothing.
func (h History) IsZero() bool { return h.At == 0 && len(h.Marks) == 0 }

// Last returns the stamp of the last change.
func (h History) Last() Stamp {
	if h.Sequenced {
		return Stamp{h.At, h.Marks[len(h.Marks)-1]}
	}
	return Stamp{At: h.At}
}

// Outranks reports whether a higher sequence has had its say.
func (h History) Outranks(m Mark) bool {
	return slices.ContainsFunc(h.Marks, func(held Mark) bool { return held.Outranks(m) })
}

// After reports whether a later event has had its say.
func (h History) After(s Stamp) bool { return h.Outranks(s.Mark) || h.Last().After(s) }

// With returns the history after one more change.
func (h History) With(s Stamp) History {
	h.At, h.Sequenced = max(h.At, s.At), s.Sequence != "" && !h.Outranks(s.Mark)
	if h.Sequenced {
		others := h.Without(s.Mark).Marks
		h.Marks = slices.Concat(others[max(0, len(others)-maxSources+1):], []Mark{s.Mark})
	}
	return h
}

// Without returns what is left to remember once an event with this mark has overridden the changes.
func (h History) Without(m Mark) History {
	return History{Marks: slices.DeleteFunc(slices.Clone(h.Marks), m.Compares)}
}

// Birth returns the member of Births for a sequenced create.
func Birth(s Stamp) Member {
	return Member{Value: strconv.FormatUint(s.Source, 36) + " " + s.Sequence, State: Present, Edited: true, Edit: History{}.With(s)}
}
