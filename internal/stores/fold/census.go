package fold

import (
	"context"
	"hash/maphash"

	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/core/tuple"
)

const (
	// fewReads are not worth an export.
	fewReads = 500
	// tuplesPerRead is a third of what SpiceDB exports in the time of one read.
	tuplesPerRead = 60
	maxCensus     = 1_500_000
)

// Census spares a backlog the read that each delete makes for other writers' tuples. One export of the type, made
// after those deletes were logged, shows which resources have only the tuples that the ledger knows of.
// The zero value is ready, for one goroutine.
type ExportCache struct {
	seed maphash.Seed
	// through is the last sequence that was in the log before any of the exports.
	through uint64
	// types has, for each resource's hash, the sum of its tuples' hashes. A type that was too large has nil.
	types map[string]map[uint64]uint64
	size  int
}

// spare answers those of the filters that it can, for some entries of a log that goes on to logEnd.
func (c *ExportCache) spare(l *Live, filters []tuple.Filter, entries []Entry, logEnd uint64) error {
	last := entries[len(entries)-1].Sequence
	if last > c.through {
		*c = ExportCache{seed: maphash.MakeSeed(), through: max(logEnd, last)}
	}
	whole := map[string][]string{}
	for _, f := range filters {
		if f == (tuple.Filter{Resource: f.Resource}) && f.Resource.ID != "" {
			whole[f.Resource.Type] = append(whole[f.Resource.Type], f.Resource.ID)
		}
	}
	for kind, ids := range whole {
		_, taken := c.types[kind]
		if ahead := len(ids) * int(c.through-last) / len(entries); !taken && ahead > fewReads {
			if err := c.take(l, kind, min(ahead*tuplesPerRead, maxCensus-c.size)); err != nil {
				return err
			}
		}
		if c.types[kind] == nil {
			continue
		}
		records, err := l.Records(ids...)
		if err != nil {
			return err
		}
		for i, id := range ids {
			if object := (tuple.Object{Type: kind, ID: id}); c.onlyOwn(object, records[i]) {
				l.tuples[tuple.Filter{Resource: object}] = nil
			}
		}
	}
	return nil
}

func (c *ExportCache) take(l *Live, kind string, most int) error {
	ctx, giveUp := context.WithCancel(l.ctx)
	defer giveUp()
	sums := map[uint64]uint64{}
	err := l.spiceDB.Export(ctx, "", kind, func(t tuple.Tuple) {
		if most--; most < 0 {
			giveUp()
		}
		sums[maphash.String(c.seed, t.Resource.ID)] += t.Hash(c.seed)
	})
	if c.types == nil {
		c.types = map[string]map[uint64]uint64{}
	}
	// Without an export the reads are made, and they show any trouble that lasts.
	if c.types[kind] = nil; err == nil && most >= 0 {
		c.types[kind], c.size = sums, c.size+len(sums)
	}
	return l.ctx.Err()
}

func (c *ExportCache) onlyOwn(object tuple.Object, stored []byte) bool {
	exported, had := c.types[object.Type][maphash.String(c.seed, object.ID)]
	var own uint64
	err := record.EachTupleMember(object.ID, stored, func(place record.Place, m record.Member) {
		if t := record.TupleOf(place, m); m.State == record.Present && t.Resource == object {
			own += t.Hash(c.seed)
		}
	})
	return !had || err == nil && own == exported
}
