package fold

import (
	"context"
	"errors"
	"slices"

	"github.com/relsync/relsync/internal/core/engine"
	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/stores/ledger"
	"github.com/relsync/relsync/internal/stores/spicedb"
)

// Live is the State that the ledger and SpiceDB hold. It remembers what it has
// read, so it serves one short run of messages.
type Live struct {
	ctx        context.Context
	ledger     *ledger.Ledger
	spiceDB    *spicedb.Client
	checkpoint uint64
	records    map[string]ledger.Entry
	tuples     map[tuple.Filter][]tuple.Tuple
	// rehearsal, while it is set, notes what has not been read, which then looks absent.
	rehearsal *rehearsal
}

type rehearsal struct {
	keys    []string
	filters []tuple.Filter
}

// NewLive returns a state no older than the checkpoint at this revision.
func NewLive(ctx context.Context, l *ledger.Ledger, client *spicedb.Client, checkpointRevision uint64) *Live {
	return &Live{
		ctx: ctx, ledger: l, spiceDB: client, checkpoint: checkpointRevision,
		records: map[string]ledger.Entry{}, tuples: map[tuple.Filter][]tuple.Tuple{},
	}
}

// Records implements engine.State.
func (l *Live) Records(keys ...string) ([][]byte, error) {
	var missing []string
	records := make([][]byte, len(keys))
	for i, key := range keys {
		entry, read := l.records[key]
		if records[i] = entry.Record; !read {
			missing = append(missing, key)
		}
	}
	if l.rehearsal != nil {
		l.rehearsal.keys = append(l.rehearsal.keys, missing...)
	} else if len(missing) > 0 {
		slices.Sort(missing)
		entries, err := l.ledger.Get(l.ctx, slices.Compact(missing), l.checkpoint)
		if err != nil {
			return nil, err
		}
		if len(l.records) == 0 {
			l.records = make(map[string]ledger.Entry, len(entries))
		}
		for _, entry := range entries {
			l.records[entry.ID] = entry
		}
		for i, key := range keys {
			records[i] = l.records[key].Record
		}
	}
	return records, nil
}

// Revision returns the revision at which a key was read.
func (l *Live) Revision(key string) uint64 { return l.records[key].Revision }

// Tuples implements engine.State.
func (l *Live) Tuples(filter tuple.Filter) ([]tuple.Tuple, error) {
	if l.rehearsal != nil {
		l.rehearsal.filters = append(l.rehearsal.filters, filter)
		return nil, nil
	}
	err := l.read([]tuple.Filter{filter})
	return l.tuples[filter], err
}

func (l *Live) read(filters []tuple.Filter) error {
	filters = slices.DeleteFunc(filters, func(filter tuple.Filter) bool {
		_, read := l.tuples[filter]
		if !read {
			l.tuples[filter] = nil
		}
		return read
	})
	results, err := l.spiceDB.ReadEach(l.ctx, filters)
	// What the schema does not have has no tuples. A backlog under an earlier policy can ask for it.
	if errors.Is(err, spicedb.ErrSchema) {
		for i, filter := range filters {
			if results[i], err = l.spiceDB.Read(l.ctx, "", filter); errors.Is(err, spicedb.ErrSchema) {
				err = nil
			} else if err != nil {
				break
			}
		}
	}
	for i, tuples := range results {
		l.tuples[filters[i]] = tuples
	}
	return err
}

// Prefetch reads at once what the entries would otherwise ask for one by one.
// The state is this one, under the batches that it does not hold yet.
func (l *Live) Prefetch(state engine.State, entries []Entry, census *ExportCache, logEnd uint64) error {
	var keys []string
	starts := make([]int, len(entries)+1)
	for i, entry := range entries {
		if entry.Plan != nil {
			keys = engine.AppendNeeded(keys, entry.Plan)
		} else if entry.Marker != nil {
			keys = append(keys, LetterKey(entry.Marker.Sequence))
		}
		starts[i+1] = len(keys)
	}
	records, err := state.Records(keys...)
	if err != nil || len(entries) < 2 {
		return err
	}
	asked := &rehearsal{}
	l.rehearsal = asked
	for i, entry := range entries {
		own := records[starts[i]:starts[i+1]]
		if entry.Plan != nil && len(own) > 0 && (engine.MayReadMore(entry.Plan, own[0]) || slices.ContainsFunc(own, record.HasPages)) {
			// An error shows again when the event has its turn.
			_, _ = engine.Apply(state, entry.Plan)
		}
	}
	l.rehearsal = nil
	if _, err := l.Records(asked.keys...); err != nil {
		return err
	}
	if err := census.spare(l, asked.filters, entries, logEnd); err != nil {
		return err
	}
	return l.read(asked.filters)
}
