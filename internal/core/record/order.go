package record

import (
	"cmp"
	"hash/fnv"
	"slices"
	"strconv"
	"strings"
)

// An event has two numbers. Its position is where the log stored it. Its ProducerSequence, if it has
// one, is its producer's own count. Sequences of one source decide the order, and positions otherwise.
//
// NATS calls a position a sequence too. So outside internal/core, and in messages to users, "sequence 17"
// is a position.

// ProducerSequence is an event's sequence attribute, with a hash of its source. The zero value is none.
type ProducerSequence struct {
	Source uint64
	Value  string
}

// NewSequence returns the sequence of an event, which is none if the value is empty.
func NewSequence(source, value string) ProducerSequence {
	if value == "" {
		return ProducerSequence{}
	}
	hash := fnv.New64a()
	_, _ = hash.Write([]byte(source))
	return ProducerSequence{Source: hash.Sum64(), Value: value}
}

// IsZero reports whether the event has no sequence.
func (s ProducerSequence) IsZero() bool { return s.Value == "" }

// Compares reports whether two sequences can be compared, which takes one source.
func (s ProducerSequence) Compares(other ProducerSequence) bool {
	return !s.IsZero() && !other.IsZero() && s.Source == other.Source
}

// Outranks reports whether s is known to be higher than another sequence.
// Values that are all digits compare as numbers of any length, and others as text.
func (s ProducerSequence) Outranks(other ProducerSequence) bool {
	if !s.Compares(other) {
		return false
	}
	if !allDigits(s.Value) || !allDigits(other.Value) {
		return s.Value > other.Value
	}
	a := strings.TrimLeft(s.Value, "0")
	b := strings.TrimLeft(other.Value, "0")
	return cmp.Or(cmp.Compare(len(a), len(b)), cmp.Compare(a, b)) > 0
}

func allDigits(value string) bool { return strings.Trim(value, "0123456789") == "" }

// Stamp is an event's place among the others.
type Stamp struct {
	Position uint64
	Sequence ProducerSequence
}

// After reports whether s comes after another event: by sequence where that decides, and else by position.
func (s Stamp) After(other Stamp) bool {
	switch {
	case s.Sequence.Outranks(other.Sequence):
		return true
	case other.Sequence.Outranks(s.Sequence):
		return false
	}
	return s.Position > other.Position
}

// maxSources bounds a Watermark, under a producer that makes up a source for each run.
const maxSources = 64

// Watermark is the highest position, and each source's highest sequence, among the events that
// changed something. That is enough to tell whether another event comes before any of them.
type Watermark struct {
	Position uint64
	// Sequences has one for each source. The source that spoke last is at the end.
	Sequences []ProducerSequence
	// Sequenced says that the last of the Sequences is that of the last change.
	Sequenced bool
}

// IsZero reports whether nothing has changed.
func (w Watermark) IsZero() bool { return w.Position == 0 && len(w.Sequences) == 0 }

// Last returns the stamp of the last change.
func (w Watermark) Last() Stamp {
	if w.Sequenced {
		return Stamp{Position: w.Position, Sequence: w.Sequences[len(w.Sequences)-1]}
	}
	return Stamp{Position: w.Position}
}

// Outranks reports whether one of the changes had a higher sequence.
func (w Watermark) Outranks(s ProducerSequence) bool {
	return slices.ContainsFunc(w.Sequences, func(held ProducerSequence) bool { return held.Outranks(s) })
}

// After reports whether one of the changes comes after an event.
func (w Watermark) After(s Stamp) bool { return w.Outranks(s.Sequence) || w.Last().After(s) }

// With returns the watermark after one more change.
func (w Watermark) With(s Stamp) Watermark {
	w.Position = max(w.Position, s.Position)
	w.Sequenced = !s.Sequence.IsZero() && !w.Outranks(s.Sequence)
	if w.Sequenced {
		others := w.OtherSources(s.Sequence).Sequences
		newest := others[max(0, len(others)-maxSources+1):]
		w.Sequences = slices.Concat(newest, []ProducerSequence{s.Sequence})
	}
	return w
}

// OtherSources returns only the sequences that cannot be compared with one. They are all that is
// left to remember once an event with that sequence has overridden the changes.
func (w Watermark) OtherSources(s ProducerSequence) Watermark {
	return Watermark{Sequences: slices.DeleteFunc(slices.Clone(w.Sequences), s.Compares)}
}

// CreateMember returns the member of Creates for a create that has a sequence.
func CreateMember(s Stamp) Member {
	return Member{
		Value:    strconv.FormatUint(s.Sequence.Source, 36) + " " + s.Sequence.Value,
		State:    Present,
		Edited:   true,
		LastEdit: Watermark{}.With(s),
	}
}
