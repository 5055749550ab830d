package triage

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/relsync/relsync/internal/core/text"
)

// Filter selects letters. Each part that has values must fit, with any one of them.
type Filter struct {
	Sequences                         []uint64
	Reasons, Resources, Types, Causes []string
	// In these, * is any text.
	Sources, EventTypes []string
	// Before and After bound the time at which the log received the message.
	Before, After time.Time
	// Dropped selects among the letters that were dropped, and not among the dead.
	Dropped bool
}

type part struct {
	name   string
	wanted []string
	of     func(*Letter) string
	fits   func(wanted string, l *Letter) bool
}

func (f Filter) parts() []part {
	exact := func(name string, wanted []string, of func(*Letter) string) part {
		return part{name, wanted, of, func(wanted string, l *Letter) bool { return wanted == of(l) }}
	}
	pattern := func(name string, wanted []string, of func(*Letter) string) part {
		return part{name, wanted, of, func(wanted string, l *Letter) bool { return text.Matches(wanted, of(l)) }}
	}
	return slices.DeleteFunc([]part{
		exact("reason", f.Reasons, func(l *Letter) string { return string(l.Reason) }),
		exact("type", f.Types, func(l *Letter) string { return l.Type }),
		exact("cause", f.Causes, func(l *Letter) string { return l.Kind.ID }),
		pattern("source", f.Sources, func(l *Letter) string { return l.Source }),
		pattern("event type", f.EventTypes, func(l *Letter) string { return l.EventType }),
		{"resource", f.Resources, func(l *Letter) string { return l.Resource }, func(wanted string, l *Letter) bool {
			return wanted == l.Resource || wanted == l.Type+":"+l.Resource
		}},
	}, func(p part) bool { return len(p.wanted) == 0 })
}

// IsEmpty reports whether the filter selects everything.
func (f Filter) IsEmpty() bool {
	return len(f.parts())+len(f.Sequences) == 0 && f.Before.IsZero() && f.After.IsZero()
}

// Selection is the letters that a filter means, oldest first.
type Selection struct {
	Letters []*Letter
	// Hints has a line for each value that matches no letter at all, with one that does.
	Hints []string
}

// Apply selects among some letters, whatever their sequences.
func (f Filter) Apply(all []*Letter) Selection {
	s, parts := Selection{Letters: []*Letter{}}, f.parts()
	for _, l := range all {
		fails := func(p part) bool {
			return !slices.ContainsFunc(p.wanted, func(wanted string) bool { return p.fits(wanted, l) })
		}
		if (f.Before.IsZero() || l.Time.Before(f.Before)) && l.Time.After(f.After) && !slices.ContainsFunc(parts, fails) {
			s.Letters = append(s.Letters, l)
		}
	}
	for _, p := range parts {
		for _, wanted := range p.wanted {
			if len(all) > 0 && !slices.ContainsFunc(all, func(l *Letter) bool { return p.fits(wanted, l) }) {
				s.Hints = append(s.Hints, p.hint(wanted, all))
			}
		}
	}
	return s
}

func (p part) hint(wanted string, all []*Letter) string {
	values := map[string]bool{}
	for _, l := range all {
		values[p.of(l)] = true
	}
	delete(values, "")
	hint := fmt.Sprintf("no dead letter has the %s %s", p.name, text.Quote(wanted))
	if nearest := text.Nearest(wanted, slices.Collect(maps.Keys(values))); nearest != "" {
		hint += fmt.Sprintf("; did you mean %s?", text.Quote(nearest))
	}
	return hint
}
