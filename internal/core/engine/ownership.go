package engine

import (
	"strings"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/core/tuple"
)

// Other writers may share SpiceDB with relsync, and their tuples are left alone.
// This file says which tuples the state holds, and on which the log has ruled.

// HasTuple reports whether the state has a tuple, under any condition if a relation has it.
func HasTuple(state *record.Edit, t tuple.Tuple) bool {
	resource := state.Peek(t.Resource.ID)
	if resource.Type == t.Resource.Type && memberFor(resource, t).State == record.Present {
		return true
	}
	if derivedMemberFor(resource, t).State == record.Present {
		return true
	}
	// Only these tuples can be derived from their subject, so no other subject's record is read.
	mayBeDerived := t.Relation == names.Grant || t.Relation == names.MemberRole || strings.HasSuffix(t.Relation, names.ActionSuffix)
	return mayBeDerived && t.Subject.ID != names.Any && derivedMemberFor(state.Peek(t.Subject.ID), t).State == record.Present
}

// Decides reports whether the log has ruled on a tuple: it named it, replaced its relation, or deleted one of its ends.
// SpiceDB must then have the tuple only if the state has it. Any other tuple is another writer's.
func Decides(p *policy.Policy, state *record.Edit, t tuple.Tuple) bool {
	resource := state.Peek(t.Resource.ID)
	subject := state.Peek(t.Subject.ID)
	switch {
	case resource.Deleted, subject.Deleted && isMembership(p, t):
		return true
	case resource.Slot(record.PlaceOf(t).Slot).WasReplaced, memberFor(resource, t).State != record.Unknown:
		return true
	case derivedMemberFor(resource, t).State != record.Unknown, derivedMemberFor(subject, t).State != record.Unknown:
		return true
	}
	if resourceType := p.Type(t.Resource.Type); resourceType != nil && fieldsDecide(resource, resourceType, t.Resource, t) {
		return true
	}
	subjectType := p.Type(t.Subject.Type)
	if subjectType == nil {
		return false
	}
	return fieldsDecide(subject, subjectType, t.Subject, t) || subject.Deleted && isDerivedFrom(subjectType, t.Subject, t)
}

// EndedAfter reports whether a delete after a position ended a tuple, whoever wrote that.
// Decides does not say so once the resource has been created again.
func EndedAfter(p *policy.Policy, state *record.Edit, t tuple.Tuple, position uint64) bool {
	if state.Peek(t.Resource.ID).Deletes.Position > position {
		return true
	}
	return isMembership(p, t) && state.Peek(t.Subject.ID).Deletes.Position > position
}

func memberFor(resource *record.Record, t tuple.Tuple) record.Member {
	place := record.PlaceOf(t)
	return resource.Slot(place.Slot).Get(place.Value)
}

func derivedMemberFor(r *record.Record, t tuple.Tuple) record.Member {
	return r.Slot(record.DerivedTuples).Get(record.EncodeTuple(t, r.ID))
}

// TuplesOf returns the tuples that one record or page holds, of those that the policy allows.
func TuplesOf(p *policy.Policy, key string, stored []byte) ([]tuple.Tuple, error) {
	// Format 1 stored neither a resource's type nor its derived tuples.
	t, unknownType := p.Resolve(key)
	isFormat1 := record.IsFormat1(stored) && unknownType == nil

	var tuples []tuple.Tuple
	err := record.EachTupleMember(key, stored, func(place record.Place, m record.Member) {
		if isFormat1 {
			place.Type = t.Name
		}
		if held := record.TupleOf(place, m); m.State == record.Present && p.AllowsTuple(held) {
			tuples = append(tuples, held)
		}
	})
	if err != nil || !isFormat1 {
		return tuples, err
	}
	r, err := record.Parse(key, stored)
	return append(tuples, derivedTuples(p, t, r)...), err
}
