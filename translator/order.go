package translator

import (
	"cmp"
	"hash/fnv"
	"slices"
	"strings"
)

const (
	maxSources = 8
	maxEdits   = 64
)

// mark is an event's sequence extension. Only marks of one source compare.
type mark struct {
	source   uint64
	sequence string
}

func hash(s string) uint64 {
	h := fnv.New64a()
	_, _ = h.Write([]byte(s))
	return h.Sum64()
}

func (m mark) outranks(other mark) bool {
	return other.sequence != "" && m.source == other.source && compareSequences(m.sequence, other.sequence) > 0
}

// compareSequences compares all-digit values as numbers of any length.
func compareSequences(a, b string) int {
	if strings.Trim(a, "0123456789") == "" && strings.Trim(b, "0123456789") == "" {
		a, b = strings.TrimLeft(a, "0"), strings.TrimLeft(b, "0")
		return cmp.Or(cmp.Compare(len(a), len(b)), cmp.Compare(a, b))
	}
	return cmp.Compare(a, b)
}

// marks holds the highest mark of each recent source.
type marks []mark

func (ms marks) outrank(m mark) bool {
	return slices.ContainsFunc(ms, func(held mark) bool { return held.outranks(m) })
}

func (ms marks) compareTo(m mark) bool {
	return m.sequence != "" && slices.ContainsFunc(ms, func(held mark) bool { return held.source == m.source })
}

func (ms *marks) raise(m mark) {
	if m.sequence == "" || ms.outrank(m) {
		return
	}
	kept := slices.DeleteFunc(*ms, func(held mark) bool { return held.source == m.source })
	*ms = kept[max(0, len(kept)-maxSources+1):]
	*ms = append(*ms, m)
}

// order lets a slot take sequenced events out of order and end as if they had
// come in order. An add or a remove speaks only for the values that it names,
// so a late remove of one member still revokes after the add of another.
type order struct {
	replaced marks
	edits    []edit
	// forgotten stands for the edits that no longer fit.
	forgotten marks
}

type edit struct {
	value uint64
	mark
}

// editedLater reports whether a higher sequence added or removed a value.
func (o *order) editedLater(value string, m mark) bool {
	if m.sequence == "" || len(o.edits) == 0 {
		return false
	}
	hashed := hash(value)
	return slices.ContainsFunc(o.edits, func(e edit) bool { return e.value == hashed && e.outranks(m) })
}

func (o *order) noteEdits(values []string, m mark) {
	if m.sequence == "" {
		return
	}
	for _, value := range values {
		o.edits = append(o.edits, edit{hash(value), m})
	}
	excess := max(0, len(o.edits)-maxEdits)
	for _, e := range o.edits[:excess] {
		o.forgotten.raise(e.mark)
	}
	o.edits = o.edits[excess:]
}

func (o *order) noteReplace(m mark) {
	o.replaced.raise(m)
	o.edits = slices.DeleteFunc(o.edits, func(e edit) bool { return m.sequence != "" && m.outranks(e.mark) })
}
