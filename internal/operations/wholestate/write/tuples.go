package write

import (
	"context"
	"errors"

	"golang.org/x/sync/errgroup"

	"github.com/relsync/relsync/internal/core/engine"
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/operations/progress"
	"github.com/relsync/relsync/internal/operations/wholestate/compare"
	"github.com/relsync/relsync/internal/operations/wholestate/state"
	"github.com/relsync/relsync/internal/stores/commit"
	"github.com/relsync/relsync/internal/stores/policylog"
	"github.com/relsync/relsync/internal/stores/spicedb"
)

const (
	// writesPerChunk is how many full writes' worth of updates are in memory at once.
	writesPerChunk = 5
	// tuplesPerLoad is the size of one bulk import.
	tuplesPerLoad = 20_000
)

// tupleWriter writes a repair to SpiceDB: first narrow, and then widen.
type tupleWriter struct {
	repair orderedRepair
	owner  *commit.Owner
	// policy is the one that the tuples were made under.
	policy policylog.Ref
	// cursor goes with every write.
	cursor spicedb.Cursor
	// capacity is how many updates SpiceDB takes in one write.
	capacity int
	// hasMove says that a rename comes between narrow and widen, so that they cannot be one write.
	hasMove bool

	progress       progress.Func
	written, total int
}

func (w *Writer) newTupleWriter(
	owner *commit.Owner, s *state.State, drift *compare.Drift, cursor spicedb.Cursor,
) *tupleWriter {
	repair := drift.Repair
	return &tupleWriter{
		repair: orderedRepair{
			policy:    s.Policy.Policy,
			deletes:   repair.Deletes.Each,
			changes:   repair.Changes.Each,
			additions: repair.Additions.Each,
		},
		owner:    owner,
		policy:   s.At.Policy,
		cursor:   cursor,
		capacity: w.SpiceDB.Capacity(),
		hasMove:  len(drift.Move.Renames) > 0,
		progress: w.Progress,
		total:    repair.Len() + drift.Move.Len(),
	}
}

func (w *tupleWriter) fitsOneWrite() bool { return w.total <= w.capacity && !w.hasMove }

// narrow writes all that can take access away. A small repair goes whole, in one transaction, so
// that a grant which moves shows no gap.
func (w *tupleWriter) narrow(ctx context.Context) error {
	if w.fitsOneWrite() {
		return w.writeRanks(ctx, engine.Banning, engine.Unbanning)
	}
	return w.writeRanks(ctx, engine.Banning, engine.Changing)
}

// widen writes the rest: the new grants, and then the end of bans.
func (w *tupleWriter) widen(ctx context.Context) error {
	if w.fitsOneWrite() {
		return nil
	}
	if err := w.loadGrants(ctx); err != nil {
		return err
	}
	return w.writeRanks(ctx, engine.Unbanning, engine.Unbanning)
}

func (w *tupleWriter) writeRanks(ctx context.Context, first, last engine.WriteRank) error {
	return w.repair.eachChunk(first, last, writesPerChunk*w.capacity, func(chunk []tuple.Update) error {
		_, err := w.owner.WriteWhatFits(ctx, w.owner.Writable(w.policy, chunk), w.cursor, w.cursor)
		w.advance(len(chunk))
		return err
	})
}

// loadGrants imports the grants in bulk. It loads one chunk while it reads the next.
func (w *tupleWriter) loadGrants(ctx context.Context) error {
	chunks := make(chan []tuple.Update)
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error {
		defer close(chunks)
		return w.repair.eachChunk(engine.Granting, engine.Granting, tuplesPerLoad, func(chunk []tuple.Update) error {
			select {
			case chunks <- chunk:
				return nil
			case <-ctx.Done():
				return ctx.Err()
			}
		})
	})
	group.Go(func() error {
		for chunk := range chunks {
			if err := w.load(ctx, chunk); err != nil {
				return err
			}
			w.advance(len(chunk))
		}
		return nil
	})
	return group.Wait()
}

func (w *tupleWriter) load(ctx context.Context, chunk []tuple.Update) error {
	writable := w.owner.Withhold(w.owner.Writable(w.policy, chunk))
	if len(writable) == 0 {
		return nil
	}
	err := w.owner.Writer.BulkCreateOrWrite(ctx, writable, w.cursor)
	// An import fails as a whole. Ordinary writes can find the tuple at fault, and leave it out.
	if errors.Is(err, spicedb.ErrRefused) {
		_, err = w.owner.WriteWhatFits(ctx, writable, w.cursor, w.cursor)
	}
	return err
}

func (w *tupleWriter) advance(written int) {
	w.written += written
	w.progress.Report("writing SpiceDB", uint64(w.written), uint64(w.total))
}
