package fold

import (
	"context"
	"errors"
	"slices"

	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/stores/ledger"
	"github.com/relsync/relsync/internal/stores/spicedb"
)

// Live is the engine.State that the ledger and SpiceDB hold. It never reads anything twice, so it
// serves one short run of messages, in one goroutine.
type Live struct {
	ctx                context.Context
	ledger             *ledger.Ledger
	spiceDB            *spicedb.Client
	checkpointRevision uint64

	records map[string]ledger.Entry
	// lastRevision is the highest among the records.
	lastRevision uint64
	tuples       map[tuple.Filter][]tuple.Tuple
	// dryRun is set while Prefetch finds out what to read. Nothing is read then: what is asked for
	// is noted here, and looks absent.
	dryRun *wantedReads
}

// NewLive returns a state no older than the checkpoint at this revision.
func NewLive(ctx context.Context, l *ledger.Ledger, client *spicedb.Client, checkpointRevision uint64) *Live {
	return &Live{
		ctx:                ctx,
		ledger:             l,
		spiceDB:            client,
		checkpointRevision: checkpointRevision,
		records:            map[string]ledger.Entry{},
		tuples:             map[tuple.Filter][]tuple.Tuple{},
	}
}

// Records implements engine.State.
func (l *Live) Records(keys ...string) ([][]byte, error) {
	var unread []string
	records := make([][]byte, len(keys))
	for i, key := range keys {
		entry, isRead := l.records[key]
		records[i] = entry.Record
		if !isRead {
			unread = append(unread, key)
		}
	}
	if len(unread) == 0 {
		return records, nil
	}
	if l.dryRun != nil {
		l.dryRun.keys = append(l.dryRun.keys, unread...)
		return records, nil
	}
	if err := l.readRecords(unread); err != nil {
		return nil, err
	}
	for i, key := range keys {
		records[i] = l.records[key].Record
	}
	return records, nil
}

func (l *Live) readRecords(keys []string) error {
	slices.Sort(keys)
	entries, err := l.ledger.Get(l.ctx, slices.Compact(keys), l.checkpointRevision)
	if err != nil {
		return err
	}
	// The first read is the large one, and a map of its size need not grow.
	if len(l.records) == 0 {
		l.records = make(map[string]ledger.Entry, len(entries))
	}
	for _, entry := range entries {
		l.records[entry.ID] = entry
		l.lastRevision = max(l.lastRevision, entry.Revision)
	}
	return nil
}

// Revision returns the revision at which a key was read.
func (l *Live) Revision(key string) uint64 { return l.records[key].Revision }

// AnyWrittenSinceCheckpoint reports whether one of some keys, which have been read, is newer than
// the checkpoint.
func (l *Live) AnyWrittenSinceCheckpoint(keys []string) bool {
	isNewer := func(key string) bool { return l.Revision(key) > l.checkpointRevision }
	return l.lastRevision > l.checkpointRevision && slices.ContainsFunc(keys, isNewer)
}

// Tuples implements engine.State.
func (l *Live) Tuples(filter tuple.Filter) ([]tuple.Tuple, error) {
	if l.dryRun != nil {
		l.dryRun.filters = append(l.dryRun.filters, filter)
		return nil, nil
	}
	err := l.readTuples([]tuple.Filter{filter})
	return l.tuples[filter], err
}

// readTuples reads for each of the filters that has no answer yet. It overwrites the slice.
func (l *Live) readTuples(filters []tuple.Filter) error {
	unread := filters[:0]
	for _, filter := range filters {
		if _, isRead := l.tuples[filter]; !isRead {
			l.tuples[filter] = nil // so that a repeat in the list is not read too
			unread = append(unread, filter)
		}
	}
	results, err := l.spiceDB.ReadEach(l.ctx, unread)
	if errors.Is(err, spicedb.ErrSchema) {
		err = l.readOneByOne(unread, results)
	}
	for i, tuples := range results {
		l.tuples[unread[i]] = tuples
	}
	return err
}

// readOneByOne fills in the results when some filter names what the schema does not have. A backlog
// under an earlier policy can ask for that, and the answer is that there are no such tuples.
func (l *Live) readOneByOne(filters []tuple.Filter, results [][]tuple.Tuple) error {
	for i, filter := range filters {
		tuples, err := l.spiceDB.Read(l.ctx, "", filter)
		results[i] = tuples
		if err != nil && !errors.Is(err, spicedb.ErrSchema) {
			return err
		}
	}
	return nil
}
