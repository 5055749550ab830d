package replay

import (
	"bytes"
	"context"
	"slices"

	"github.com/relsync/relsync/internal/graph"
	"github.com/relsync/relsync/internal/ledger"
	"github.com/relsync/relsync/policy"
	"github.com/relsync/relsync/translator"
)

// records is the part of the ledger that differs from the fold.
type records struct {
	*Replay
	stale     []graph.Node
	revisions []uint64
	foreign   []bool
}

func (r *Replay) staleRecords(ctx context.Context, drift *Drift) (*records, error) {
	rs := &records{Replay: r, foreign: make([]bool, r.Len()), revisions: make([]uint64, r.Len())}
	for _, edge := range drift.Foreign {
		resource, subject := edge.Ends()
		rs.foreign[resource] = true
		// A role or binding also answers for the tuples that name it.
		if kind := r.d.Policy.Type(r.Tuple(edge).Subject.Type); kind != nil && kind.Kind != policy.Resource {
			rs.foreign[subject] = true
		}
	}
	same := make([]bool, r.Len())
	err := r.d.Ledger.Each(ctx, func(entry ledger.Entry) error {
		n := r.Node(entry.ID)
		if int(n) == len(same) {
			same, rs.foreign, rs.revisions = append(same, false), append(rs.foreign, false), append(rs.revisions, 0)
		}
		wanted, err := rs.wanted(n)
		rs.revisions[n], same[n] = entry.Revision, bytes.Equal(wanted, entry.Record)
		return err
	})
	for n := range graph.Node(len(same)) {
		if !same[n] && (rs.revisions[n] != 0 || r.Record(n) != nil || rs.foreign[n]) {
			rs.stale = append(rs.stale, n)
		}
	}
	return rs, err
}

func (rs *records) wanted(n graph.Node) (translator.Record, error) {
	if rs.foreign[n] {
		return rs.Record(n).Partial()
	}
	return rs.Record(n), nil
}

func (rs *records) write(ctx context.Context) error {
	const chunkSize = 4096
	for nodes := range slices.Chunk(rs.stale, chunkSize) {
		entries := make([]ledger.Entry, len(nodes))
		for i, n := range nodes {
			record, err := rs.wanted(n)
			if err != nil {
				return err
			}
			entries[i] = ledger.Entry{ID: rs.ID(n), Record: record, Revision: rs.revisions[n]}
		}
		if err := rs.d.Ledger.Put(ctx, entries); err != nil {
			return err
		}
	}
	return nil
}
