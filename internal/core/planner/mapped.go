package planner

import (
	"cmp"
	"errors"
	"slices"

	"github.com/relsync/relsync/internal/core/expression"
	"github.com/relsync/relsync/internal/core/mapping"
	"github.com/relsync/relsync/internal/core/message"
	"github.com/relsync/relsync/internal/core/op"
	"github.com/relsync/relsync/internal/core/outcome"
	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/core/wire"
)

const maxSequenceLength = 128

// mapped turns what the mappings have read in one message into a plan. See docs/mappings.md.
type mapped struct {
	policy *policy.Policy
	// event has the message's envelope, for the mappings that make a conventional event of it.
	event Event
	plan  *op.Plan
	problems

	// row is the change to a table, if the message is one and a mapping of rows matches.
	row *op.Row
	// operations are the writes and deletes, in the order in which the mappings first named them.
	operations []op.Operation
	// drafts are those of the writes that several mappings may add to.
	drafts   []*draft
	draftFor map[string]*draft
}

func planMapped(p *policy.Policy, event Event, m *message.Message, reading mapping.Reading) *op.Plan {
	conventionalIdentity := event.Identity
	event.Change = wire.Change{Time: m.Time, Source: m.Source, Sequence: cmp.Or(m.Sequence, reading.Sequence), Actor: m.Actor}
	event.Err = nil

	plan := newPlan(p, event)
	plan.About = op.About{Verb: verbOf(m, reading), TraceParent: m.TraceParent}
	plan.Identity = mappedIdentity(m, reading)
	plan.Identity.Former = conventionalIdentity

	planner := mapped{policy: p, event: event, plan: plan, draftFor: map[string]*draft{}}
	if reading.Active {
		planner.checkReading(m, reading)
		planner.readStatements(reading)
	} else {
		planner.report(whyInactive(p.Mappings(), m, reading))
	}
	plan.Problem = planner.first
	plan.Defect = planner.defect
	return plan
}

func changesRow(reading mapping.Reading) bool {
	return reading.Row != nil && reading.Row.Operation != message.Noise
}

// verbOf returns what history and dead letters call the message.
func verbOf(m *message.Message, reading mapping.Reading) string {
	switch {
	case changesRow(reading):
		return string(reading.Row.Operation)
	case m.Type == "" && reading.Matched != nil:
		return reading.Matched[0].Name
	}
	return m.Type
}

// mappedIdentity keeps a rejected message apart from its resources, because a corrected mapping may name others.
func mappedIdentity(m *message.Message, reading mapping.Reading) op.Identity {
	identity := op.Identity{RejectedApart: true}
	switch {
	case reading.EventID != "":
		identity.AnyCopy = message.Hash(nil, reading.EventID)
		identity.ExactCopy = message.Hash(m.Data, reading.EventID)
	case changesRow(reading):
		identity.AnyCopy = reading.Row.Identity()
	default:
		identity.AnyCopy = m.Identity
		identity.ExactCopy = m.Stamped
	}
	return identity
}

// whyInactive returns the outcome of a message of which no mapping has anything to say.
func whyInactive(mappings *mapping.Mappings, m *message.Message, reading mapping.Reading) *outcome.Outcome {
	switch row := reading.Row; {
	case reading.Err != nil:
		return readingProblem(reading.Err)
	case reading.Matched != nil:
		return outcome.Skip(outcome.Ignored, "%s leaves it out", reading.Names())
	case row != nil && row.Operation == message.Noise:
		return outcome.Skip(outcome.Ignored, "it is %s", row.Table)
	case row != nil:
		hint := mappings.Hint(mapping.OnTable, row.Table)
		return outcome.Reject(outcome.Unmapped, "no mapping matches table %s%s", text.Quote(row.Table), hint)
	case m.Err != nil || !m.Enveloped && m.DataErr != nil:
		return outcome.Reject(outcome.Malformed, "%v", cmp.Or(m.Err, m.DataErr))
	case m.Enveloped:
		hint := mappings.Hint(mapping.OnType, m.Type)
		return outcome.Reject(outcome.Unmapped, "no mapping matches type %s from %s%s", text.Quote(m.Type), text.Quote(m.Source), hint)
	}
	hint := mappings.Hint(mapping.OnSubject, m.Subject)
	return outcome.Reject(outcome.Unmapped, "it is no CloudEvent, and no mapping matches its subject, %s%s", text.Quote(m.Subject), hint)
}

func readingProblem(err error) *outcome.Outcome {
	reason := outcome.ExpressionFailed
	switch {
	case errors.Is(err, wire.ErrMalformed):
		reason = outcome.Malformed
	case errors.Is(err, expression.ErrMissing):
		reason = outcome.MissingField
	case errors.Is(err, mapping.ErrShape):
		reason = outcome.InvalidField
	case errors.Is(err, mapping.ErrNothing):
		reason = outcome.Incomplete
	}
	return outcome.Reject(reason, "%v", err)
}

// checkReading reports what is wrong with the message as a whole.
func (p *mapped) checkReading(m *message.Message, reading mapping.Reading) {
	if m.Err != nil {
		p.report(outcome.Reject(outcome.Malformed, "%v", m.Err))
	}
	if reading.Err != nil {
		p.report(readingProblem(reading.Err))
	}
	if len(p.event.Sequence) > maxSequenceLength {
		p.report(outcome.Reject(outcome.TooLarge, "sequence is longer than %d bytes", maxSequenceLength))
		p.plan.Stamp.Sequence = record.ProducerSequence{}
	}
	if errors.Is(reading.Err, mapping.ErrNothing) {
		p.hidesRevocation()
	}
}

// hidesRevocation notes that a part of the message which takes access away could not be read.
func (p *mapped) hidesRevocation() { p.plan.Hidden = op.AlwaysHidden }

// reportIn reports a problem, which may be nil, with the name of the mapping whose values caused it.
func (p *mapped) reportIn(m *mapping.Mapping, problem *outcome.Outcome) {
	if problem != nil {
		p.report(outcome.Reject(problem.Reason, "mapping %s, %s", text.Quote(m.Name), problem.Detail))
	}
}

func (p *mapped) readStatements(reading mapping.Reading) {
	if slices.ContainsFunc(reading.Matched, func(m *mapping.Mapping) bool { return m.Key != nil }) {
		p.beginRow(reading)
	}
	for _, statement := range reading.Statements {
		p.readStatement(statement)
	}
	for _, d := range p.drafts {
		p.finishDraft(d)
	}
	p.finishPlan()
}

func (p *mapped) finishPlan() {
	plan := p.plan
	if plan.Resource == "" && len(p.operations) > 0 {
		plan.Resource = resourceOf(p.operations[0])
	}
	slices.SortStableFunc(p.operations, func(a, b op.Operation) int { return cmp.Compare(rankOf(a), rankOf(b)) })
	plan.Operations = p.operations
	if p.row != nil {
		plan.Operations = slices.Insert(plan.Operations, 0, op.Operation(p.row))
	}

	switch {
	case len(plan.Operations) == 0:
		// The message does nothing, so its time cannot matter.
		plan.Identity.ExactCopy = 0
	case p.row != nil && p.row.Record != "":
		plan.Identity.Records = []string{p.row.Record}
	default:
		for _, operation := range plan.Operations {
			if id := resourceOf(operation); id != "" {
				plan.Identity.Records = append(plan.Identity.Records, id)
			}
		}
	}
}

// resourceOf returns the ID that a write or a delete is about, and "" for a row.
func resourceOf(operation op.Operation) string {
	switch operation := operation.(type) {
	case *op.Write:
		return operation.Resource.ID
	case *op.Delete:
		return operation.Resource.ID
	}
	return ""
}

// rankOf orders the operations of one message: creates first and deletes last, so that the narrower has the last word.
// Among those of one verb, a write that names subjects goes later, because the others may create those.
func rankOf(operation op.Operation) int {
	order := []wire.Verb{wire.Create, wire.Update, wire.Add, wire.Remove}
	write, isWrite := operation.(*op.Write)
	if !isWrite {
		return 2 * len(order)
	}
	rank := 2 * slices.Index(order, write.Verb)
	if len(write.Subjects) > 0 {
		rank++
	}
	return rank
}
