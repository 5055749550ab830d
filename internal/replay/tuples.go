package replay

import (
	"context"
	"slices"

	"github.com/relsync/relsync/internal/graph"
	"github.com/relsync/relsync/spicedb"
	"github.com/relsync/relsync/translator"
)

// tupleWriter writes a drift so that, at every step, SpiceDB grants no more than
// it did before or will after: deletes, then changed caveats, then additions.
type tupleWriter struct {
	*Replay
	writer      *spicedb.Writer
	during      spicedb.Cursor
	done, total uint64
}

// revoke writes the deletes and changed caveats, and returns the additions that are left.
func (w *tupleWriter) revoke(ctx context.Context, drift *Drift) (additions []graph.Edge, err error) {
	var deletes, changed []graph.Edge
	isChanged := map[graph.Edge]bool{}
	for _, edge := range drift.Extra {
		if expected, present, _ := w.Find(edge); present {
			changed, isChanged[expected] = append(changed, expected), true
		} else {
			deletes = append(deletes, edge.Key())
		}
	}
	additions = slices.DeleteFunc(slices.Clone(drift.Missing), func(edge graph.Edge) bool { return isChanged[edge] })
	w.total = uint64(len(deletes) + len(drift.Missing))
	// A small repair goes in one write if it can, so that a move shows no gap.
	if w.total <= uint64(w.d.SpiceDB.Capacity()) {
		return nil, w.send(ctx, slices.Concat(w.updates(deletes, true), w.updates(changed, false), w.updates(additions, false)))
	}
	if err := w.sendAll(ctx, deletes, true); err != nil {
		return nil, err
	}
	return additions, w.sendAll(ctx, changed, false)
}

func (w *tupleWriter) add(ctx context.Context, additions []graph.Edge) error {
	const tuplesPerLoad = 10_000
	for chunk := range slices.Chunk(additions, tuplesPerLoad) {
		if err := w.writer.Load(ctx, w.updates(chunk, false), w.during); err != nil {
			return err
		}
		w.advance(len(chunk))
	}
	return nil
}

func (w *tupleWriter) advance(written int) {
	w.done += uint64(written)
	w.progress("writing SpiceDB", w.done, w.total)
}

func (w *tupleWriter) sendAll(ctx context.Context, edges []graph.Edge, deleting bool) error {
	for chunk := range slices.Chunk(edges, 5*w.d.SpiceDB.Capacity()) {
		if err := w.send(ctx, w.updates(chunk, deleting)); err != nil {
			return err
		}
	}
	return nil
}

func (w *tupleWriter) send(ctx context.Context, updates []translator.Update) error {
	if len(updates) == 0 {
		return nil
	}
	_, err := w.writer.WritePieces(ctx, updates, w.during, w.during)
	w.advance(len(updates))
	return err
}

func (w *tupleWriter) updates(edges []graph.Edge, deleting bool) []translator.Update {
	updates := make([]translator.Update, len(edges))
	for i, edge := range edges {
		updates[i] = translator.Update{Tuple: w.Tuple(edge), Delete: deleting}
	}
	return updates
}
