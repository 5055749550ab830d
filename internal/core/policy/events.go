package policy

import (
	"github.com/relsync/relsync/internal/core/mapping"
	"github.com/relsync/relsync/internal/core/tuple"
)

// Mappings returns the mappings, or nil if there are none and the convention alone reads events.
func (p *Policy) Mappings() *mapping.Mappings { return p.mappings }

// HasConvention reports whether events that no mapping matches are read by the convention of docs/events.md.
func (p *Policy) HasConvention() bool { return p.dialect.hasConvention() }

// ConventionRelations returns the relations of an event that adds some tuples of one resource by
// the convention. If ok is false there is no such event, and a correction has to carry the tuples.
func (p *Policy) ConventionRelations(tuples []tuple.Tuple) (relations map[string][]string, ok bool) {
	return p.dialect.conventionRelations(tuples)
}

// EventsCanCarry reports whether an event can give a tuple the condition that it has. Another
// writer's tuple may have one that no event can.
func (p *Policy) EventsCanCarry(t tuple.Tuple) bool { return p.dialect.eventsCanCarry(t) }
