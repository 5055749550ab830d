package fold

import (
	"slices"

	"github.com/relsync/relsync/internal/core/engine"
	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/core/tuple"
)

// wantedReads is what a dry run has asked for.
type wantedReads struct {
	keys    []string
	filters []tuple.Filter
}

// Prefetch reads in a few round trips what the entries would otherwise ask for one by one. That
// only saves time: what it misses is read when it is needed.
//
// The state is the one that the entries will be folded on, which is this one with the unsettled
// batches on top. logEnd is the last sequence that the log is known to have.
func (l *Live) Prefetch(state engine.State, entries []Entry, exports *ExportCache, logEnd uint64) error {
	keys, starts := namedKeys(entries)
	records, err := state.Records(keys...)
	if err != nil {
		return err
	}
	// A lone entry has no round trips to share.
	if len(entries) < 2 {
		return nil
	}

	// What else an event reads depends on those records, so only running it can tell.
	wanted := &wantedReads{}
	l.dryRun = wanted
	for i, entry := range entries {
		if mayReadMore(entry, records[starts[i]:starts[i+1]]) {
			_, _ = engine.Apply(state, entry.Plan) // an error shows again when the event is folded
		}
	}
	l.dryRun = nil

	if _, err := l.Records(wanted.keys...); err != nil {
		return err
	}
	if err := exports.answer(l, wanted.filters, entries, logEnd); err != nil {
		return err
	}
	return l.readTuples(wanted.filters)
}

// namedKeys returns the keys that the entries are sure to read. Those of entry i are
// keys[starts[i]:starts[i+1]].
func namedKeys(entries []Entry) (keys []string, starts []int) {
	starts = make([]int, len(entries)+1)
	for i, entry := range entries {
		switch {
		case entry.Plan != nil:
			keys = engine.AppendNeeded(keys, entry.Plan)
		case entry.Marker != nil:
			keys = append(keys, LetterKey(entry.Marker.Sequence))
		}
		starts[i+1] = len(keys)
	}
	return keys, starts
}

// mayReadMore reports whether an entry is worth a dry run, given the records that it names.
func mayReadMore(entry Entry, records [][]byte) bool {
	if entry.Plan == nil || len(records) == 0 {
		return false
	}
	return engine.MayReadMore(entry.Plan, records[0]) || slices.ContainsFunc(records, record.HasPages)
}
