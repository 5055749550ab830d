package planner

import (
	"slices"
	"strings"

	"github.com/relsync/relsync/internal/core/expression"
	"github.com/relsync/relsync/internal/core/mapping"
	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/op"
	"github.com/relsync/relsync/internal/core/outcome"
	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/core/wire"
	"github.com/relsync/relsync/internal/core/zed"
)

// readStatement takes in what one mapping says about one resource.
func (p *mapped) readStatement(s mapping.Statement) {
	if s.Verb != nil {
		p.readChange(s)
		return
	}
	resource, readable := p.readResource(s)
	p.describe(p.policy.ShowID(resource.ID), s.Type)
	switch {
	case s.Key != nil:
		p.readRowStatement(s, resource, readable)
	case !readable:
		if s.Delete || p.hasRevokingEntry(s) {
			p.hidesRevocation()
		}
	case s.Delete:
		p.operations = append(p.operations, &op.Delete{Target: p.targetFor(resource, wire.Delete)})
	default:
		p.addToDraft(s, resource)
	}
}

func (p *mapped) readResource(s mapping.Statement) (resource tuple.Object, readable bool) {
	if !s.State.HasResource() {
		return tuple.Object{Type: s.Type}, false
	}
	id, err := p.policy.ID(p.policy.Type(s.Type), s.Resource)
	if err != nil {
		p.reportIn(s.Mapping, badID(locationOf(s.ID), err))
	}
	return tuple.Object{Type: s.Type, ID: id}, err == nil
}

func locationOf(e *expression.Expression) location {
	return location{what: e.Place + " (" + e.Source + ")"}
}

// describe lets the first resource that a message names stand for it in logs and dead letters.
func (p *mapped) describe(resource, typeName string) {
	if about := &p.plan.About; about.Resource == "" {
		about.Resource = resource
		about.Type = typeName
	}
}

func (p *mapped) targetFor(resource tuple.Object, verb wire.Verb) op.Target {
	return op.Target{
		Resource: resource,
		Type:     p.policy.Type(resource.Type),
		Intent:   intentOf(p.event.Origin, verb),
		Salvage:  op.SalvageNarrowing,
	}
}

func (p *mapped) hasRevokingEntry(s mapping.Statement) bool {
	return slices.ContainsFunc(s.Entries, func(entry *mapping.Entry) bool { return p.revokes(s.Type, entry) })
}

// revokes reports whether an entry is there to take access away: it removes a grant, or it names someone for a ban.
func (p *mapped) revokes(typeName string, entry *mapping.Entry) bool {
	direction := p.policy.Direction(typeName, entry.Relation)
	if entry.Operation == mapping.Remove {
		return direction&zed.Widens != 0
	}
	return direction&zed.Narrows != 0
}

// readList returns the tuples that an entry names, and whether all of them could be read.
func (p *mapped) readList(s mapping.Statement, list mapping.List, resource tuple.Object) (tuples []tuple.Tuple, complete bool) {
	complete = list.Complete()
	for _, plainID := range list.IDs {
		t, problem := p.readTuple(list, resource, plainID)
		if problem != nil {
			p.reportIn(s.Mapping, problem)
			complete = false
			continue
		}
		tuples = append(tuples, t)
	}
	if !complete && p.revokes(s.Type, list.Entry) {
		p.hidesRevocation()
	}
	return tuples, complete
}

func (p *mapped) readTuple(list mapping.List, resource tuple.Object, plainID string) (tuple.Tuple, *outcome.Outcome) {
	t := tuple.Tuple{
		Resource:        resource,
		Relation:        list.Relation,
		Subject:         tuple.Object{Type: list.Subject.Type, ID: names.Any},
		SubjectRelation: list.Subject.Relation,
		Condition:       list.Condition,
	}
	if !list.Subject.Wildcard {
		id, err := p.policy.ID(p.policy.Type(t.Subject.Type), plainID)
		if err != nil {
			return t, badID(locationOf(list.ID), err)
		}
		t.Subject.ID = id
	}
	switch {
	case list.Operation == mapping.Remove:
	case t.Subject == resource && p.policy.LoopsOnItself(t):
		return t, outcome.Reject(outcome.SelfParent, "%s: %s cannot be its own %s", list.ID.Place, text.Quote(plainID), t.Relation)
	// Whether it expires is known only now. The rest of its subject type was checked when the policy loaded.
	case list.Expires != nil && !p.policy.AllowsTuple(t):
		return t, outcome.Reject(outcome.InvalidField,
			"%s: it gives no time, and %s#%s allows no %s", locationOf(list.Expires), resource.Type, t.Relation, t.SubjectType(""))
	}
	return t, nil
}

// readChange is for a mapping with change, which makes a conventional event of the message.
func (p *mapped) readChange(s mapping.Statement) {
	verb, known := wire.ParseVerb(s.VerbText)
	if !known {
		verb = wire.Verb(strings.ToLower(s.VerbText))
	}
	revoking := verb == wire.Delete || verb == wire.Remove
	if s.State == mapping.Unreadable {
		if revoking || s.VerbText == "" {
			p.hidesRevocation()
		}
		return
	}

	event := p.event
	event.Verb = verb
	event.Resource = s.Resource
	event.Fields = s.Values
	c := readByConvention(p.policy, event)
	about := c.about()
	p.describe(about.Resource, about.Type)
	if c.first != nil && c.first.Status == outcome.Skipped {
		return
	}
	p.reportIn(s.Mapping, c.first)

	lacksField := p.first != nil && len(s.Values) < len(s.Fields)
	revokesUnknownTarget := revoking && c.Type == nil
	isIncompleteRemove := verb == wire.Remove && (c.saysTooLittle || lacksField)
	if revokesUnknownTarget || isIncompleteRemove {
		p.hidesRevocation()
	}
	// A field that could not be had must not pass for one that is cleared, or for a grant with no limit.
	if c.Type != nil && (revoking || !lacksField) {
		c.Salvage = op.SalvageNarrowing
		p.operations = append(p.operations, c.operation())
	}
}
