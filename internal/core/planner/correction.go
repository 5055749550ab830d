package planner

import (
	"bytes"
	"slices"
	"strings"

	"github.com/relsync/relsync/internal/core/correction"
	"github.com/relsync/relsync/internal/core/message"
	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/op"
	"github.com/relsync/relsync/internal/core/outcome"
	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/record"
)

// readCorrection takes the changes to one resource as they are, as far as the policy allows them.
func (c *convention) readCorrection() {
	for _, stored := range c.event.Correction.Changes {
		knownAction := stored.Action == op.Set || stored.Action == op.Add || stored.Action == op.Remove
		if stored.Slot == "" || !record.IsField(stored.Slot) || !knownAction {
			c.report(outcome.Reject(outcome.Malformed, "the correction is none that relsync made"))
			continue
		}
		change := stored.Decode()
		if record.IsRelation(change.Slot) && change.Action != op.Remove {
			change.Values = slices.DeleteFunc(change.Values, func(value string) bool { return !c.policyAllows(change, value) })
		}
		c.Changes = append(c.Changes, change)
	}
}

// policyAllows reports a problem if the policy does not allow one of a change's tuples.
func (c *convention) policyAllows(change op.Change, value string) bool {
	t := record.Place{ID: c.id, Type: c.Type.Name, Slot: change.Slot, Value: value}.Tuple()
	t.Condition = change.Conditions[value]
	if !c.policy.AllowsTuple(t) {
		c.report(outcome.Reject(outcome.InvalidSubject, "the policy has no room for %s", t.Text("")))
		return false
	}
	return true
}

// planRowCorrection is for a reconcile of a table.
func planRowCorrection(p *policy.Policy, event Event) *op.Plan {
	c := *event.Correction
	if c.Gone != "" {
		return planGoneRow(p, event, c)
	}
	if p.Mappings() == nil {
		plan := newPlan(p, event)
		plan.Problem = outcome.Reject(outcome.Unmapped, "the policy has no mappings")
		return plan
	}
	// An exported row is one of a snapshot that has no place in the database's log.
	row := &message.Row{Operation: message.Read, Table: c.Table, Values: bytes.TrimSpace(c.Row)}
	event.Correction = nil
	return planMapped(p, event, &message.Message{}, p.Mappings().ReadTable(row))
}

func planGoneRow(p *policy.Policy, event Event, c correction.Correction) *op.Plan {
	key := names.Unescape(strings.TrimPrefix(c.Gone, op.RowPrefix(c.Table)))
	plan := newPlan(p, event)
	plan.Operations = []op.Operation{&op.Row{Kind: message.Delete, Table: c.Table, Record: c.Gone, TableRecord: tableRecord(c.Table)}}
	plan.Identity = op.Identity{Records: []string{c.Gone}, RejectedApart: true}
	plan.About = op.About{Verb: string(message.Delete), Row: c.Table + " " + key}
	return plan
}
