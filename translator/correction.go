package translator

import (
	"slices"

	"github.com/relsync/relsync/internal/core/correction"
	"github.com/relsync/relsync/internal/core/mapping"
	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/core/wire"
)

// planCorrection takes changes as they are, as far as the policy has room for them.
func (t *Translator) planCorrection(p *Plan) {
	for _, c := range p.event.Correction.Changes {
		if c.Slot == "" || !record.IsField(c.Slot) || !slices.Contains([]mapping.Operation{mapping.Set, mapping.Add, mapping.Remove}, c.Operation) {
			p.fail(reject(Malformed, "the correction is none that relsync made"))
			continue
		}
		values := slices.DeleteFunc(slices.Clone(c.Values), func(value string) bool {
			tuple := TupleOf(record.Place{ID: p.id, Type: p.kind.Name, Slot: c.Slot, Value: value}, record.Member{Condition: c.Caveats[value]})
			return record.IsRelation(c.Slot) && c.Operation != mapping.Remove && !tuple.HeldBy(t.policy) &&
				p.fail(reject(InvalidSubject, "the policy has no room for %s", tuple.Text("")))
		})
		p.changes = append(p.changes, change{slot: c.Slot, operation: c.Operation, values: values, caveats: c.Caveats, list: c.List, form: c.Form})
	}
	p.finish(t.policy)
}

// Says passes on what an event that is not about a row states of each resource, for relsync's own packages.
func (p *Plan) Says(each func(resource Object, verb wire.Verb, changes []correction.Change)) {
	parts := []*Plan{p}
	if p.whole != nil {
		parts = p.whole.parts
	}
	for _, part := range parts {
		changes := make([]correction.Change, len(part.changes))
		for i, c := range part.changes {
			changes[i] = correction.Change{Slot: c.slot, Operation: c.operation, Values: c.values, Caveats: c.caveats, List: c.list, Form: c.form}
		}
		each(part.resource, part.event.Verb, changes)
	}
}
