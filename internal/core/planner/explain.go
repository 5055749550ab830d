package planner

import (
	"github.com/relsync/relsync/internal/core/mapping"
	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/wire"
)

// Explanation is how a message was read.
type Explanation struct {
	// Mappings names those that matched.
	Mappings []string       `json:"mappings"`
	Steps    []mapping.Step `json:"expressions"`
	Warnings []string       `json:"warnings"`
	// ByConvention says that none did, and the convention read it.
	ByConvention bool `json:"-"`
}

// Explain says how a message is read.
func Explain(p *policy.Policy, raw Message) Explanation {
	e := Explanation{Mappings: []string{}, Steps: []mapping.Step{}, Warnings: []string{}}
	if mappings := p.Mappings(); mappings != nil {
		reading := mappings.Explain(raw.open())
		for _, m := range reading.Matched {
			e.Mappings = append(e.Mappings, m.Name)
		}
		e.Steps = append(e.Steps, reading.Trace...)
	}
	e.ByConvention = len(e.Mappings) == 0 && p.HasConvention()
	if !e.ByConvention {
		return e
	}
	change, _ := wire.Decode(raw.Header, raw.Data)
	if t, err := p.Resolve(change.Resource); err == nil && change.Verb != wire.Delete {
		e.Warnings = append(e.Warnings, nearMisses(t, change)...)
	}
	return e
}
