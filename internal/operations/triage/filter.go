package triage

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/stores/deadletter"
)

// Filter selects letters. A letter must match one value of each list that is not empty.
type Filter struct {
	Sequences []uint64
	Reasons   []string
	Resources []string
	Types     []string
	// Causes holds their IDs.
	Causes []string
	// Sources and EventTypes hold patterns, in which * is any text.
	Sources    []string
	EventTypes []string
	// Before and After bound the time at which the log received the message. Zero is no bound.
	Before, After time.Time
	// Dropped selects among the letters that were dropped, in place of the dead.
	Dropped bool
}

// IsEmpty reports whether the filter selects every letter of its state.
func (f Filter) IsEmpty() bool {
	return len(f.Sequences) == 0 && len(f.criteria()) == 0 && f.Before.IsZero() && f.After.IsZero()
}

func (f Filter) state() deadletter.State {
	if f.Dropped {
		return deadletter.Dropped
	}
	return deadletter.Dead
}

// Selection is the letters that a filter selects, oldest first.
type Selection struct {
	Letters []*Letter
	// Hints has a line for each value of the filter that no letter has, since it may be mistyped.
	Hints []string
}

// apply selects among letters that were already chosen by their sequence and state.
func (f Filter) apply(candidates []*Letter) Selection {
	criteria := f.criteria()
	selection := Selection{Letters: []*Letter{}}
	for _, letter := range candidates {
		if f.includesTime(letter.Time) && meetsAll(letter, criteria) {
			selection.Letters = append(selection.Letters, letter)
		}
	}
	if len(candidates) > 0 {
		for _, c := range criteria {
			selection.Hints = append(selection.Hints, c.hints(candidates)...)
		}
	}
	return selection
}

func (f Filter) includesTime(logged time.Time) bool {
	earlyEnough := f.Before.IsZero() || logged.Before(f.Before)
	return earlyEnough && logged.After(f.After)
}

// criterion is one list of a filter, with the field of a letter that it is about.
type criterion struct {
	name    string
	wanted  []string
	field   func(*Letter) string
	compare comparison
}

// comparison is how a wanted value is compared with a letter's field.
type comparison uint8

const (
	exactly comparison = iota
	asPattern
	// withOptionalType takes document:readme as well as readme.
	withOptionalType
)

// criteria returns the lists that are not empty, in the order of their hints.
func (f Filter) criteria() []criterion {
	var criteria []criterion
	add := func(name string, wanted []string, compare comparison, field func(*Letter) string) {
		if len(wanted) > 0 {
			criteria = append(criteria, criterion{name: name, wanted: wanted, field: field, compare: compare})
		}
	}
	add("reason", f.Reasons, exactly, func(l *Letter) string { return string(l.Reason) })
	add("type", f.Types, exactly, func(l *Letter) string { return l.Type })
	add("cause", f.Causes, exactly, func(l *Letter) string { return l.Cause.ID })
	add("source", f.Sources, asPattern, func(l *Letter) string { return l.Source })
	add("event type", f.EventTypes, asPattern, func(l *Letter) string { return l.EventType })
	add("resource", f.Resources, withOptionalType, func(l *Letter) string { return l.Resource })
	return criteria
}

func meetsAll(letter *Letter, criteria []criterion) bool {
	for _, c := range criteria {
		if !slices.ContainsFunc(c.wanted, func(wanted string) bool { return c.matches(wanted, letter) }) {
			return false
		}
	}
	return true
}

func (c criterion) matches(wanted string, letter *Letter) bool {
	actual := c.field(letter)
	switch c.compare {
	case asPattern:
		return text.Matches(wanted, actual)
	case withOptionalType:
		return wanted == actual || wanted == letter.Type+":"+actual
	default:
		return wanted == actual
	}
}

// hints names each wanted value that no letter has, and suggests the nearest that one does have.
func (c criterion) hints(letters []*Letter) []string {
	var hints []string
	for _, wanted := range c.wanted {
		if slices.ContainsFunc(letters, func(l *Letter) bool { return c.matches(wanted, l) }) {
			continue
		}
		hint := fmt.Sprintf("no dead letter has the %s %s", c.name, text.Quote(wanted))
		if nearest := text.Nearest(wanted, c.valuesIn(letters)); nearest != "" {
			hint += fmt.Sprintf("; did you mean %s?", text.Quote(nearest))
		}
		hints = append(hints, hint)
	}
	return hints
}

func (c criterion) valuesIn(letters []*Letter) []string {
	values := map[string]bool{}
	for _, letter := range letters {
		if value := c.field(letter); value != "" {
			values[value] = true
		}
	}
	return slices.Collect(maps.Keys(values))
}
