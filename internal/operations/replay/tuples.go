package replay

import (
	"context"
	"errors"

	"golang.org/x/sync/errgroup"

	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/stores/commit"
	"github.com/relsync/relsync/internal/stores/policylog"
	"github.com/relsync/relsync/internal/stores/spicedb"
	"github.com/relsync/relsync/translator"
)

// tupleWriter writes a drift in the translator's stages, so that at every step SpiceDB grants no more than it did before or will after.
type tupleWriter struct {
	*Drift
	owner    *commit.Owner
	policy   *policy.Policy
	under    policylog.Ref
	during   spicedb.Cursor
	capacity int
	progress Progress
	done     int
}

func (w *tupleWriter) total() int { return w.deletes.Len + w.Missing.Len }

// chunks passes on the updates of some stages, in their order.
func (w *tupleWriter) chunks(from, to translator.Stage, size int, each func([]translator.Update) error) error {
	var chunk []translator.Update
	subtracts := w.policy.Zed() != nil && w.policy.Zed().Subtracts
	for stage := from; stage <= to; stage++ {
		for usual, set := range []*Tuples{translator.Revoking: w.deletes, translator.Changing: w.changes, translator.Granting: w.additions} {
			if set == nil || !subtracts && translator.Stage(usual) != stage {
				continue
			}
			if err := set.each(func(t translator.Tuple) (err error) {
				u := translator.Update{Tuple: t, Delete: translator.Stage(usual) == translator.Revoking}
				if u.Delete {
					u.Tuple = t.Key()
				}
				if subtracts && translator.StageOf(w.policy, u, translator.Stage(usual) == translator.Granting) != stage {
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

func (w *tupleWriter) write(ctx context.Context, from, to translator.Stage) error {
	return w.chunks(from, to, 5*w.capacity, func(updates []translator.Update) error {
		_, err := w.owner.WriteWhatFits(ctx, w.owner.Writable(w.under, updates), w.during, w.during)
		w.advance(len(updates))
		return err
	})
}

// revoke writes all that can take access away. A small repair goes whole, in one write, so that a move shows no gap.
func (w *tupleWriter) revoke(ctx context.Context) error {
	if w.total() > w.capacity {
		return w.write(ctx, translator.Banning, translator.Changing)
	}
	return w.write(ctx, translator.Banning, translator.Unbanning)
}

// add writes the rest. It loads one chunk while it reads the next.
func (w *tupleWriter) add(ctx context.Context) error {
	const tuplesPerLoad = 20_000
	if w.total() <= w.capacity {
		return nil
	}
	chunks := make(chan []translator.Update)
	group, loading := errgroup.WithContext(ctx)
	group.Go(func() error {
		defer close(chunks)
		return w.chunks(translator.Granting, translator.Granting, tuplesPerLoad, func(chunk []translator.Update) error {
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
	return w.write(ctx, translator.Unbanning, translator.Unbanning)
}

func (w *tupleWriter) advance(written int) {
	w.done += written
	w.progress("writing SpiceDB", uint64(w.done), uint64(w.total()))
}
