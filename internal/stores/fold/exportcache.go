package fold

import (
	"context"
	"hash/maphash"

	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/core/tuple"
)

const (
	// fewReads is the most reads that are not worth an export.
	fewReads = 500
	// tuplesPerRead is a third of what SpiceDB exports in the time of one read. An export is given
	// up once it has more tuples than this for each read that it would save.
	tuplesPerRead = 60
	// maxCachedResources bounds the cache's memory.
	maxCachedResources = 1_500_000
)

// ExportCache speeds up a backlog with many deletes. Each delete reads its resource's tuples from
// SpiceDB, to find those of other writers, and there are seldom any. One export of the type, made
// after those deletes were logged, shows which resources have only the tuples that the ledger knows
// of. Their reads are then left out.
//
// The zero value is ready, for one goroutine.
type ExportCache struct {
	seed maphash.Seed
	// validThrough is the last sequence that was in the log before any of the exports began.
	validThrough uint64
	// byType has each type that an export was tried for. One that failed or was too large has nil.
	byType map[string]tupleSums
	// size counts the resources of all types.
	size int
}

// tupleSums maps the hash of a resource's ID to the sum of its tuples' hashes.
type tupleSums map[uint64]uint64

// answer tells a Live, for those of the filters that it can, that no other writer's tuple matches.
// The filters are what the entries ask for, in a log that goes on to logEnd.
func (c *ExportCache) answer(l *Live, filters []tuple.Filter, entries []Entry, logEnd uint64) error {
	last := entries[len(entries)-1].Sequence
	if last > c.validThrough {
		*c = ExportCache{seed: maphash.MakeSeed(), validThrough: max(logEnd, last)}
	}
	for resourceType, ids := range resourcesReadInFull(filters) {
		// The rest of the backlog is taken to read as often as these entries do.
		readsAhead := len(ids) * int(c.validThrough-last) / len(entries)
		if _, tried := c.byType[resourceType]; !tried && readsAhead > fewReads {
			limit := min(readsAhead*tuplesPerRead, maxCachedResources-c.size)
			if err := c.export(l, resourceType, limit); err != nil {
				return err
			}
		}
		if c.byType[resourceType] == nil {
			continue
		}
		records, err := l.Records(ids...)
		if err != nil {
			return err
		}
		for i, id := range ids {
			resource := tuple.Object{Type: resourceType, ID: id}
			if c.hasOnlyOwnTuples(resource, records[i]) {
				l.tuples[tuple.Filter{Resource: resource}] = nil
			}
		}
	}
	return nil
}

// resourcesReadInFull returns, by type, the IDs of the resources for all of whose tuples a filter asks.
func resourcesReadInFull(filters []tuple.Filter) map[string][]string {
	ids := map[string][]string{}
	for _, filter := range filters {
		resource := filter.Resource
		if resource.ID != "" && filter == (tuple.Filter{Resource: resource}) {
			ids[resource.Type] = append(ids[resource.Type], resource.ID)
		}
	}
	return ids
}

// export adds a type to the cache, unless it has more tuples than the limit.
func (c *ExportCache) export(l *Live, resourceType string, limit int) error {
	ctx, giveUp := context.WithCancel(l.ctx)
	defer giveUp()
	sums := tupleSums{}
	count := 0
	err := l.spiceDB.Export(ctx, "", resourceType, func(t tuple.Tuple) {
		count++
		if count > limit {
			giveUp()
		}
		sums[maphash.String(c.seed, t.Resource.ID)] += t.Hash(c.seed)
	})
	// A failed export is no error. The reads are made instead, and they show any trouble that lasts.
	if err != nil || count > limit {
		sums = nil
	}
	if c.byType == nil {
		c.byType = map[string]tupleSums{}
	}
	c.byType[resourceType] = sums
	c.size += len(sums)
	return l.ctx.Err()
}

// hasOnlyOwnTuples reports whether the export had no tuple of a resource, or exactly those of its record.
func (c *ExportCache) hasOnlyOwnTuples(resource tuple.Object, stored []byte) bool {
	exported, hasTuples := c.byType[resource.Type][maphash.String(c.seed, resource.ID)]
	if !hasTuples {
		return true
	}
	var own uint64
	err := record.EachTupleMember(resource.ID, stored, func(place record.Place, m record.Member) {
		if t := record.TupleOf(place, m); m.State == record.Present && t.Resource == resource {
			own += t.Hash(c.seed)
		}
	})
	return err == nil && own == exported
}
