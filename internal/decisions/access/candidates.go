package access

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/decisions/abac"
	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/translator"
)

// chunkSize is how many IDs share one read of their attributes.
const chunkSize = 2000

// side is the part of a question that a lookup looks for.
type side bool

const asSubject, asResource side = true, false

func (d *Decider) about(q resolved, as side, id string) resolved {
	if kind, _ := d.Policy.Resolve(id); as == asSubject {
		q.Subject, q.subjectType = id, kind
	} else {
		q.Resource, q.resourceType = id, kind
	}
	return q
}

// applyRules turns what the graph grants into what Can allows, sorted. Where a rule could
// allow, every ID of the types that relsync knows is a candidate.
func (d *Decider) applyRules(ctx context.Context, q resolved, granted []string, types []*policy.Type, as side) (ids []string, err error) {
	slices.Sort(granted)
	if granted = slices.Compact(granted); !d.Rules.Lists(q.Action) {
		return granted, nil
	}
	isGranted := func(id string) bool {
		_, found := slices.BinarySearch(granted, id)
		return found
	}
	if d.Rules.MayAllow(q.Action) {
		if ids, err = d.allowedByRules(ctx, q, types, as, isGranted); err != nil {
			return nil, err
		}
	}
	ids, err = d.passing(ctx, q, as, append(ids, granted...), isGranted)
	slices.Sort(ids)
	return ids, err
}

// allowedByRules judges each candidate as it goes by, so it holds only those that pass.
func (d *Decider) allowedByRules(ctx context.Context, q resolved, types []*policy.Type, as side, isGranted func(string) bool) ([]string, error) {
	fixed, kind, now := q.Subject, q.subjectType, time.Now()
	if as == asSubject {
		fixed, kind = q.Resource, q.resourceType
	}
	stored, err := d.stored(ctx, map[bool][]string{true: {fixed}}[keepsAttributes(kind)])
	if err != nil {
		return nil, err
	}
	return d.known(ctx, types, func(id string, details translator.Details) bool {
		subject, resource := stored[fixed], details
		if as == asSubject {
			subject, resource = resource, subject
		}
		candidate := d.about(q, as, id)
		if as == asResource && !keepsAttributes(candidate.resourceType) {
			resource = translator.Details{}
		}
		return !isGranted(id) && d.decide(candidate, subject, resource, now).Effect == abac.Allow
	})
}

// passing keeps those of some IDs that Can allows, in their order.
func (d *Decider) passing(ctx context.Context, q resolved, as side, ids []string, isGranted func(string) bool) ([]string, error) {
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

// known returns the IDs of some types that have a record or are in a tuple, and are not deleted: all, or those that pass a test.
func (d *Decider) known(ctx context.Context, types []*policy.Type, passes func(string, translator.Details) bool) ([]string, error) {
	ids, doubtful := map[string]bool{}, map[string]bool{}
	wanted := func(id string) bool {
		kind, _ := d.Policy.Resolve(id)
		return slices.Contains(types, kind)
	}
	records, err := d.Ledger(ctx)
	if err != nil {
		return nil, err
	}
	if err := records.EachRecord(ctx, func(id string, stored translator.Record) error {
		if !wanted(id) {
			return nil
		}
		details, err := stored.Details()
		if delete(ids, id); details.Exists && (passes == nil || passes(id, details)) {
			ids[id] = true
		}
		return err
	}); err != nil {
		return nil, err
	}
	// An ID in a tuple counts only if no record has spoken for it.
	settle := func() error {
		stored, err := d.stored(ctx, slices.Collect(maps.Keys(doubtful)))
		for id, details := range stored {
			if !details.Exists && !details.Deleted {
				ids[id] = true
			}
		}
		clear(doubtful)
		return err
	}
	view, err := deployment.TakeView(ctx, d.SpiceDB, 0)
	if err == nil {
		err = view.Export(ctx, func(tuple translator.Tuple) error {
			for _, id := range []string{tuple.Resource.ID, tuple.Subject.ID} {
				if id != names.Any && !ids[id] && !doubtful[id] && wanted(id) && (passes == nil || passes(id, translator.Details{})) {
					doubtful[id] = true
				}
			}
			if len(doubtful) < chunkSize {
				return nil
			}
			return settle()
		})
	}
	if err == nil {
		err = settle()
	}
	return slices.Collect(maps.Keys(ids)), err
}
