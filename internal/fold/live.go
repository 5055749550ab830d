package fold

import (
	"context"
	"slices"

	"github.com/relsync/relsync/internal/deadletter"
	"github.com/relsync/relsync/internal/deployment"
	"github.com/relsync/relsync/internal/ledger"
	"github.com/relsync/relsync/translator"
)

// Live is the State that the ledger, the dead letters and SpiceDB hold. It
// remembers what it has read, so it serves one short run of messages.
type Live struct {
	ctx        context.Context
	d          *deployment.Deployment
	checkpoint uint64
	records    map[string]ledger.Entry
	letters    map[uint64]deadletter.Versioned
	tuples     map[translator.Filter][]translator.Tuple
}

// NewLive returns a state no older than the checkpoint at this revision.
func NewLive(ctx context.Context, d *deployment.Deployment, checkpointRevision uint64) *Live {
	return &Live{ctx, d, checkpointRevision, map[string]ledger.Entry{}, map[uint64]deadletter.Versioned{}, map[translator.Filter][]translator.Tuple{}}
}

// Records implements translator.State.
func (l *Live) Records(ids ...string) ([]translator.Record, error) {
	var missing []string
	for _, id := range ids {
		if _, read := l.records[id]; !read {
			missing = append(missing, id)
		}
	}
	if len(missing) > 0 {
		slices.Sort(missing)
		entries, err := l.d.Ledger.Get(l.ctx, slices.Compact(missing), l.checkpoint)
		if err != nil {
			return nil, err
		}
		for _, entry := range entries {
			l.records[entry.ID] = entry
		}
	}
	records := make([]translator.Record, len(ids))
	for i, id := range ids {
		records[i] = l.records[id].Record
	}
	return records, nil
}

// RecordRevision returns the revision at which a record was read.
func (l *Live) RecordRevision(id string) uint64 { return l.records[id].Revision }

// LetterRevision returns the revision at which a letter was read, or 0 for a new one.
func (l *Live) LetterRevision(sequence uint64) uint64 { return l.letters[sequence].Revision }

// Letter implements State.
func (l *Live) Letter(sequence uint64) (letter deadletter.Letter, err error) {
	if _, read := l.letters[sequence]; !read {
		l.letters[sequence], err = l.d.Letters.Letter(l.ctx, sequence)
	}
	return l.letters[sequence].Letter, err
}

// Tuples implements translator.State.
func (l *Live) Tuples(filter translator.Filter) ([]translator.Tuple, error) {
	err := l.read([]translator.Filter{filter})
	return l.tuples[filter], err
}

func (l *Live) read(filters []translator.Filter) error {
	filters = slices.DeleteFunc(filters, func(filter translator.Filter) bool {
		_, read := l.tuples[filter]
		if !read {
			l.tuples[filter] = nil
		}
		return read
	})
	results, err := l.d.SpiceDB.ReadEach(l.ctx, filters)
	for i, tuples := range results {
		l.tuples[filters[i]] = tuples
	}
	return err
}

// Prefetch reads at once what the entries would otherwise ask for one by one.
// The state is this one, under the batches that it does not hold yet.
func (l *Live) Prefetch(state translator.State, entries []Entry) error {
	var ids []string
	var plans []*translator.Plan
	var first []int
	for _, entry := range entries {
		if entry.Plan != nil {
			if needs := entry.Plan.Needs(); len(needs) > 0 {
				plans, first, ids = append(plans, entry.Plan), append(first, len(ids)), append(ids, needs...)
			}
		}
	}
	records, err := state.Records(ids...)
	if err != nil || len(plans) < 2 {
		return err
	}
	trial := &rehearsal{State: state}
	for i, plan := range plans {
		if plan.MayRead(records[first[i]]) {
			if _, err := l.d.Translator.Apply(trial, plan); err != nil {
				return err
			}
		}
	}
	return l.read(trial.asked)
}

// rehearsal notes which tuples an event asks for, and gives it none.
type rehearsal struct {
	translator.State
	asked []translator.Filter
}

func (r *rehearsal) Tuples(filter translator.Filter) ([]translator.Tuple, error) {
	r.asked = append(r.asked, filter)
	return nil, nil
}
