package replay

import (
	"context"
	"slices"
	"strings"

	"github.com/relsync/relsync/internal/graph"
	"github.com/relsync/relsync/internal/names"
	"github.com/relsync/relsync/internal/schema"
	"github.com/relsync/relsync/spicedb"
	"github.com/relsync/relsync/translator"
)

// Snapshot is SpiceDB at one revision.
type Snapshot struct {
	Cursor   spicedb.Cursor
	revision spicedb.Revision
	schema   *schema.Schema
}

// TakeSnapshot fixes a revision, and reads the cursor at it.
func TakeSnapshot(ctx context.Context, client *spicedb.Client, recentStep uint64) (s Snapshot, err error) {
	var text string
	if text, s.revision, err = client.ReadSchema(ctx); err == nil && text != "" {
		s.Cursor, err = client.ReadCursor(ctx, s.revision, recentStep)
	}
	s.schema = schema.Parse(text)
	return s, err
}

// Export passes on every tuple of the namespace but the cursor.
func (s Snapshot) Export(ctx context.Context, client *spicedb.Client, each func(translator.Tuple)) error {
	for _, block := range s.schema.In(client.Namespace()) {
		name := strings.TrimPrefix(block.Name, client.Namespace()+"/")
		if len(block.Relations) > 0 && !strings.HasPrefix(name, names.Reserved) {
			if err := client.Export(ctx, s.revision, name, each); err != nil {
				return err
			}
		}
	}
	return nil
}

// Drift is how SpiceDB differs from the log. A tuple with the wrong caveat is
// both missing and extra.
type Drift struct {
	Missing, Extra []graph.Edge
	// Foreign tuples are those that relsync does not answer for.
	Foreign []graph.Edge
}

// Clean reports whether SpiceDB holds what the log says.
func (d *Drift) Clean() bool { return len(d.Missing) == 0 && len(d.Extra) == 0 }

// Compare exports a snapshot and compares it with what has been folded.
func (r *Replay) Compare(ctx context.Context, snapshot Snapshot) (*Drift, error) {
	drift := &Drift{}
	matched := map[graph.Edge]struct{}{}
	var unknown []graph.Edge
	var count uint64
	err := snapshot.Export(ctx, r.d.SpiceDB, func(tuple translator.Tuple) {
		edge := r.Edge(tuple)
		switch expected, present, known := r.Find(edge); {
		case present && expected == edge:
			matched[edge] = struct{}{}
		case known:
			drift.Extra = append(drift.Extra, edge)
		default:
			unknown = append(unknown, edge)
		}
		if count++; count%1000 == 0 {
			r.progress("reading SpiceDB", count, 0)
		}
	})
	if err != nil {
		return nil, err
	}
	for edge := range r.Edges() {
		if _, found := matched[edge]; !found {
			drift.Missing = append(drift.Missing, edge)
		}
	}
	const chunkSize = 2000
	for edges := range slices.Chunk(unknown, chunkSize) {
		if err := r.attribute(ctx, edges, drift); err != nil {
			return nil, err
		}
	}
	return drift, nil
}

// attribute sorts tuples that the log never wrote into extra and foreign.
func (r *Replay) attribute(ctx context.Context, edges []graph.Edge, drift *Drift) error {
	earlier, err := r.earlierRecords(ctx, edges)
	if err != nil {
		return err
	}
	for _, edge := range edges {
		tuple := r.Tuple(edge)
		resource, subject := edge.Ends()
		ours, err := r.d.Translator.Decides(tuple, r.Record(resource), r.Record(subject))
		if err == nil && !ours {
			ours, err = translator.Wrote(tuple, earlier[tuple.Resource.ID], earlier[tuple.Subject.ID])
		}
		if err != nil {
			return err
		}
		if ours && !r.partial[partialRelation{tuple.Resource.ID, tuple.Relation}] {
			drift.Extra = append(drift.Extra, edge)
		} else {
			drift.Foreign = append(drift.Foreign, edge)
		}
	}
	return nil
}

// earlierRecords reads what the ledger says of the edges' ends. It alone knows
// what relsync wrote under a mapping that the policy no longer has.
func (r *Replay) earlierRecords(ctx context.Context, edges []graph.Edge) (map[string]translator.Record, error) {
	records := map[string]translator.Record{}
	if !r.hasLedger() {
		return records, nil
	}
	var ids []string
	for _, edge := range edges {
		resource, subject := edge.Ends()
		ids = append(ids, r.ID(resource), r.ID(subject))
	}
	slices.Sort(ids)
	ids = slices.DeleteFunc(slices.Compact(ids), func(id string) bool { return id == names.Any })
	entries, err := r.d.Ledger.Get(ctx, ids, r.checkpoint.Revision)
	for _, entry := range entries {
		if entry.Revision < r.checkpoint.Revision || r.exclusive {
			records[entry.ID] = entry.Record
		}
	}
	return records, err
}

// Text returns the tuples for some edges, sorted, in SpiceDB's notation.
func (r *Replay) Text(edges []graph.Edge) []string { return r.Sorted(r.d.SpiceDB.Namespace(), edges) }
