package access

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/relsync/relsync/internal/core/engine"
	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/decisions/abac"
	"github.com/relsync/relsync/internal/stores/deployment"
)

// chunkSize is how many IDs share one read of their attributes.
const chunkSize = 2000

// side is the part of a question that a lookup looks for.
type side int

const (
	asResource side = iota
	asSubject
)

// about fills in the side of a question that a lookup left open.
func (d *Decider) about(q resolved, as side, id string) resolved {
	kind, _ := d.Policy.Resolve(id)
	if as == asSubject {
		q.Subject, q.subjectType = id, kind
	} else {
		q.Resource, q.resourceType = id, kind
	}
	return q
}

// applyRules turns what the graph grants into what Can allows, sorted. Where a rule could
// allow, every ID of the types that relsync knows is a candidate.
func (d *Decider) applyRules(
	ctx context.Context, q resolved, granted []string, types []*policy.Type, as side,
) (ids []string, err error) {
	slices.Sort(granted)
	granted = slices.Compact(granted)
	if !d.Rules.Lists(q.Action) {
		return granted, nil
	}
	isGranted := func(id string) bool {
		_, found := slices.BinarySearch(granted, id)
		return found
	}
	if d.Rules.MayAllow(q.Action) {
		ids, err = d.allowedByRules(ctx, q, types, as, isGranted)
		if err != nil {
			return nil, err
		}
	}
	ids, err = d.passing(ctx, q, as, append(ids, granted...), isGranted)
	slices.Sort(ids)
	return ids, err
}

// allowedByRules returns the IDs that a rule allows and the graph does not grant. It judges each
// candidate as it is read, so that only those which pass are held in memory.
func (d *Decider) allowedByRules(
	ctx context.Context, q resolved, types []*policy.Type, as side, isGranted func(string) bool,
) ([]string, error) {
	now := time.Now()
	// fixed is the side of the question that is the same for every candidate.
	fixed, kind := q.Subject, q.subjectType
	if as == asSubject {
		fixed, kind = q.Resource, q.resourceType
	}
	var withAttributes []string
	if keepsAttributes(kind) {
		withAttributes = []string{fixed}
	}
	stored, err := d.stored(ctx, withAttributes)
	if err != nil {
		return nil, err
	}
	return d.known(ctx, types, func(id string, details engine.Details) bool {
		subject, resource := stored[fixed], details
		if as == asSubject {
			subject, resource = resource, subject
		}
		candidate := d.about(q, as, id)
		if as == asResource && !keepsAttributes(candidate.resourceType) {
			resource = engine.Details{}
		}
		return !isGranted(id) && d.decide(candidate, subject, resource, now).Effect == abac.Allow
	})
}

// passing keeps those of some IDs that Can allows, in their order.
func (d *Decider) passing(
	ctx context.Context, q resolved, as side, ids []string, isGranted func(string) bool,
) ([]string, error) {
	if !d.Rules.Lists(q.Action) {
		return ids, nil
	}
	kept := ids[:0]
	for chunk := range slices.Chunk(ids, chunkSize) {
		questions := make([]resolved, len(chunk))
		for i, id := range chunk {
			questions[i] = d.about(q, as, id)
		}
		verdicts, err := d.verdicts(ctx, questions)
		if err != nil {
			return nil, err
		}
		for i, id := range chunk {
			if allows(verdicts[i], isGranted(id)) {
				kept = append(kept, id)
			}
		}
	}
	return kept, nil
}

// known returns the IDs of some types that have a record or are in a stored, and are not deleted.
// If passes is not nil, it returns only those that pass.
func (d *Decider) known(
	ctx context.Context, types []*policy.Type, passes func(string, engine.Details) bool,
) ([]string, error) {
	if passes == nil {
		passes = func(string, engine.Details) bool { return true }
	}
	ids := map[string]bool{}
	wanted := func(id string) bool {
		kind, _ := d.Policy.Resolve(id)
		return slices.Contains(types, kind)
	}
	records, err := d.Ledger(ctx)
	if err != nil {
		return nil, err
	}
	err = records.EachRecord(ctx, func(id string, stored []byte) error {
		if !wanted(id) {
			return nil
		}
		details, err := engine.DetailsOf(stored)
		delete(ids, id)
		if details.Exists && passes(id, details) {
			ids[id] = true
		}
		return err
	})
	if err != nil {
		return nil, err
	}

	// An ID in a stored counts only if it has no record: one that has was judged above, with its
	// attributes, or is deleted. Such IDs wait in pending, so that their records are read in chunks.
	pending := map[string]bool{}
	addPending := func() error {
		stored, err := d.stored(ctx, slices.Collect(maps.Keys(pending)))
		for id, details := range stored {
			if !details.Exists && !details.Deleted {
				ids[id] = true
			}
		}
		clear(pending)
		return err
	}
	view, err := deployment.TakeView(ctx, d.SpiceDB, slices.Concat(d.Policy.UnqualifiedDefinitions(), d.Claimed), 0)
	if err != nil {
		return nil, err
	}
	err = view.Export(ctx, func(stored tuple.Tuple) error {
		for _, id := range []string{stored.Resource.ID, stored.Subject.ID} {
			isNew := id != names.Any && !ids[id] && !pending[id]
			if isNew && wanted(id) && passes(id, engine.Details{}) {
				pending[id] = true
			}
		}
		if len(pending) < chunkSize {
			return nil
		}
		return addPending()
	})
	if err != nil {
		return nil, err
	}
	if err := addPending(); err != nil {
		return nil, err
	}
	return slices.Collect(maps.Keys(ids)), nil
}
