package planner

import (
	"cmp"
	"errors"
	"maps"
	"slices"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/op"
	"github.com/relsync/relsync/internal/core/outcome"
	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/core/wire"
)

// convention reads an event that has a verb, one resource, and fields or relations. See docs/events.md.
type convention struct {
	policy *policy.Policy
	event  Event
	// id is the resource's ID as relsync holds it, and wellFormed says that some policy could have its type.
	id         string
	wellFormed bool

	// The builder has no Type unless the policy has the resource's, and the verb is known.
	builder
	problems
	// saysTooLittle marks an event that has a part whose meaning is not known.
	saysTooLittle bool
}

func readByConvention(p *policy.Policy, event Event) *convention {
	c := &convention{policy: p, event: event}
	c.id = c.heldID(event.Resource)
	if p.Ignores(c.id) {
		c.report(outcome.Skip(outcome.Ignored, "the policy ignores this prefix"))
		return c
	}
	knownVerb := c.checkEnvelope()
	t, err := p.Resolve(c.id)
	c.wellFormed = err == nil || errors.Is(err, policy.ErrUnknownPrefix)
	if err != nil {
		c.report(badID(location{what: "resource"}, err))
		return c
	}
	if !knownVerb {
		return c
	}

	c.Verb = event.Verb
	c.Target = op.Target{
		Resource: tuple.Object{Type: t.Name, ID: c.id},
		Type:     t,
		Intent:   intentOf(event.Origin, event.Verb),
	}
	// The HTTP API's caller is told of a rejection, and expects it to have no effect.
	if event.Verb == wire.Remove && event.Err == nil && event.Origin != Guarded {
		c.Salvage = op.SalvageAll
	}
	c.useCurrentNames()
	switch {
	case event.Verb == wire.Delete:
		return c
	case event.Correction != nil:
		c.readCorrection()
	default:
		c.readFields()
	}
	c.finish(p, &c.problems)
	return c
}

// heldID returns an ID as relsync holds it. A caller of a request or of the API may have written it as type:id.
func (c *convention) heldID(written string) string {
	if c.event.Origin != Requested && c.event.Origin != Guarded {
		return written
	}
	id, _, _ := c.policy.ParseID(written)
	return id
}

// checkEnvelope reports what the decoder found wrong.
func (c *convention) checkEnvelope() (knownVerb bool) {
	knownVerb = slices.Contains(wire.Verbs(), c.event.Verb)
	switch err := c.event.Err; {
	case errors.Is(err, wire.ErrUnknownVerb):
		c.report(outcome.Reject(outcome.UnknownVerb, "%v", err))
	case err != nil:
		c.report(outcome.Reject(outcome.Malformed, "%v", err))
	case !knownVerb:
		c.report(outcome.Reject(outcome.UnknownVerb, "unknown verb %s", text.Quote(string(c.event.Verb))))
	}
	return knownVerb
}

// readFields goes in the order of the names, so that every machine finds the same problem first.
func (c *convention) readFields() {
	event := &c.event
	for _, field := range slices.Sorted(maps.Keys(event.Fields)) {
		c.readField(field, event.Fields[field])
	}
	for _, relation := range slices.Sorted(maps.Keys(event.Relations)) {
		c.readRelation(relation, event.Relations[relation])
	}
	c.checkSaysEnough()

	// Only a service's own event, read whole, is sure to describe all of its resource.
	describesAll := event.Origin == Published && event.DataRef == "" && event.Err == nil
	if c.replaces() && c.Type.ReplaceOnUpdate && describesAll {
		c.clearUnnamed()
	}
}

// clearUnnamed makes the write set every relation and attribute, so those that the event does not name become empty.
func (c *convention) clearUnnamed() {
	for _, relation := range c.Type.Relations {
		isRoleOwner := c.Type.Kind == policy.RoleV2 && relation.Name == names.Owner
		if !relation.Managed && !isRoleOwner {
			c.change(relation.Name)
		}
	}
	for _, attribute := range c.Type.Attributes {
		c.change(record.AttributePrefix + attribute)
	}
}

// operation returns what the event asks for, or nil if its type or its verb is not known.
func (c *convention) operation() op.Operation {
	switch {
	case c.Type == nil:
		return nil
	case c.Verb == wire.Delete:
		return &op.Delete{Target: c.Target}
	}
	// A copy lets the payload be freed.
	write := c.Write
	return &write
}

func (c *convention) plan() *op.Plan {
	event := &c.event
	plan := newPlan(c.policy, c.event)
	plan.About = c.about()
	plan.Problem = c.first
	plan.Defect = c.defect
	plan.Unreliable = c.Type == nil || event.Err != nil
	plan.Hidden = c.hidden()
	if operation := c.operation(); operation != nil {
		plan.Operations = []op.Operation{operation}
	}
	plan.Identity.AnyCopy = cmp.Or(event.Identity, event.Fingerprint)
	if !event.Retried {
		// Format 1 remembered a rejected event too, and a retry is no duplicate of that.
		plan.Identity.Format1 = event.Fingerprint
	}
	if c.wellFormed {
		plan.Resource = c.id
		plan.Identity.Records = []string{c.id}
	}
	return plan
}

func (c *convention) about() op.About {
	about := op.About{Verb: string(c.event.Verb), TraceParent: c.event.TraceParent, Resource: c.policy.ShowID(c.id)}
	if c.Type != nil {
		about.Type = c.Type.Name
	} else if t, err := c.policy.Resolve(c.id); err == nil {
		about.Type = t.Name
	} else {
		about.Type = c.policy.TypePartOf(c.event.Resource)
	}
	return about
}

func (c *convention) hidden() op.Hidden {
	verb := c.event.Verb
	switch {
	case c.Type != nil && verb == wire.Remove && c.saysTooLittle:
		return op.HiddenUnlessAppliedBefore
	case c.Type == nil && c.wellFormed && (verb == wire.Remove || verb == wire.Delete):
		return op.HiddenIfResourceExists
	}
	return op.NothingHidden
}

// planUnmatchedMessage is for a service's message that no mapping matches. The event has it decoded too.
func planUnmatchedMessage(p *policy.Policy, event Event) *op.Plan {
	plan := readByConvention(p, event).plan()
	problem := plan.Problem
	if problem == nil || problem.Status != outcome.Rejected {
		return plan
	}
	switch problem.Reason {
	case outcome.UnknownVerb, outcome.UnknownPrefix, outcome.InvalidID:
		problem.Detail += "; mappings can read events of any other shape"
	}
	// The convention cannot remember it, but a mapping may read its copies one day.
	if plan.Resource == "" || plan.Identity.AnyCopy == 0 {
		plan.Identity.Future = event.Message.open().Identity
	}
	return plan
}
