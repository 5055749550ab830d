package replay

import (
	"context"
	"errors"

	"golang.org/x/sync/errgroup"

	"github.com/relsync/relsync/internal/core/engine"
	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/operations/progress"
	"github.com/relsync/relsync/internal/stores/commit"
	"github.com/relsync/relsync/internal/stores/policylog"
	"github.com/relsync/relsync/internal/stores/spicedb"
)

// tupleWriter writes a drift in the translator's stages, so that at every step SpiceDB grants no more than it did before or will after.
type tupleWriter struct {
	*Drift
	owner    *commit.Owner
	policy   *policy.Policy
	under    policylog.Ref
	during   spicedb.Cursor
	capacity int
	progress progress.Func
	done     int
}

func (w *tupleWriter) total() int { return w.deletes.Len + w.Missing.Len }

// chunks passes on the updates of some stages, in their order.
func (w *tupleWriter) chunks(from, to engine.Stage, size int, each func([]tuple.Update) error) error {
	var chunk []tuple.Update
	subtracts := w.policy.HasBans()
	for stage := from; stage <= to; stage++ {
		for usual, set := range []*Tuples{engine.Revoking: w.deletes, engine.Changing: w.changes, engine.Granting: w.additions} {
			if set == nil || !subtracts && engine.Stage(usual) != stage {
				continue
			}
			if err := set.each(func(t tuple.Tuple) (err error) {
				u := tuple.Update{Tuple: t, Delete: engine.Stage(usual) == engine.Revoking}
				if u.Delete {
					u.Tuple = t.Key()
				}
				actual := engine.StageOf(w.policy, u)
				if engine.Stage(usual) == engine.Granting {
					actual = engine.StageOfNew(w.policy, t)
				}
				if subtracts && actual != stage {
					return nil
				}
				if chunk = append(chunk, u); len(chunk) == size {
					err, chunk = each(chunk), nil
				}
				return err
			}); err != nil {
				return err
			}
		}
	}
	if len(chunk) == 0 {
		return nil
	}
	return each(chunk)
}

func (w *tupleWriter) write(ctx context.Context, from, to engine.Stage) error {
	return w.chunks(from, to, 5*w.capacity, func(updates []tuple.Update) error {
		_, err := w.owner.WriteWhatFits(ctx, w.owner.Writable(w.under, updates), w.during, w.during)
		w.advance(len(updates))
		return err
	})
}

// revoke writes all that can take access away. A small repair goes whole, in one write, so that a move shows no gap.
func (w *tupleWriter) revoke(ctx context.Context) error {
	if w.total() > w.capacity {
		return w.write(ctx, engine.Banning, engine.Changing)
	}
	return w.write(ctx, engine.Banning, engine.Unbanning)
}

// add writes the rest. It loads one chunk while it reads the next.
func (w *tupleWriter) add(ctx context.Context) error {
	const tuplesPerLoad = 20_000
	if w.total() <= w.capacity {
		return nil
	}
	chunks := make(chan []tuple.Update)
	group, loading := errgroup.WithContext(ctx)
	group.Go(func() error {
		defer close(chunks)
		return w.chunks(engine.Granting, engine.Granting, tuplesPerLoad, func(chunk []tuple.Update) error {
			select {
			case chunks <- chunk:
				return nil
			case <-loading.Done():
				return loading.Err()
			}
		})
	})
	group.Go(func() error {
		for chunk := range chunks {
			if writable := w.owner.Writable(w.under, chunk); len(writable) > 0 {
				err := w.owner.Writer.Load(loading, writable, w.during)
				if errors.Is(err, spicedb.ErrRefused) {
					_, err = w.owner.WriteWhatFits(loading, writable, w.during, w.during)
				}
				if err != nil {
					return err
				}
			}
			w.advance(len(chunk))
		}
		return nil
	})
	if err := group.Wait(); err != nil {
		return err
	}
	return w.write(ctx, engine.Unbanning, engine.Unbanning)
}

func (w *tupleWriter) advance(written int) {
	w.done += written
	w.progress("writing SpiceDB", uint64(w.done), uint64(w.total()))
}
