package replay

import (
	"cmp"
	"context"
	"errors"

	"golang.org/x/sync/errgroup"

	"github.com/relsync/relsync/internal/commit"
	"github.com/relsync/relsync/internal/policylog"
	"github.com/relsync/relsync/spicedb"
	"github.com/relsync/relsync/translator"
)

// tupleWriter writes a drift so that, at every step, SpiceDB grants no more than
// it did before or will after: deletes, then changed caveats, then additions.
type tupleWriter struct {
	*Drift
	owner    *commit.Owner
	under    policylog.Ref
	during   spicedb.Cursor
	capacity int
	progress Progress
	done     int
}

func (w *tupleWriter) total() int { return w.deletes.Len + w.Missing.Len }

// revoke writes the deletes and changed caveats. A small repair goes whole, in one write, so that a move shows no gap.
func (w *tupleWriter) revoke(ctx context.Context) error {
	send := func(updates []translator.Update) error {
		_, err := w.owner.WriteWhatFits(ctx, w.owner.Writable(w.under, updates), w.during, w.during)
		w.advance(len(updates))
		return err
	}
	if w.total() > w.capacity {
		if err := w.deletes.chunks(5*w.capacity, true, send); err != nil {
			return err
		}
		return w.changes.chunks(5*w.capacity, false, send)
	}
	var all []translator.Update
	collect := func(updates []translator.Update) error { all = append(all, updates...); return nil }
	err := cmp.Or(w.deletes.chunks(w.capacity, true, collect), w.changes.chunks(w.capacity, false, collect), w.additions.chunks(w.capacity, false, collect))
	if err != nil || len(all) == 0 {
		return err
	}
	return send(all)
}

// add loads one chunk while it reads the next.
func (w *tupleWriter) add(ctx context.Context) error {
	const tuplesPerLoad = 20_000
	if w.total() <= w.capacity {
		return nil
	}
	chunks := make(chan []translator.Update)
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error {
		defer close(chunks)
		return w.additions.chunks(tuplesPerLoad, false, func(chunk []translator.Update) error {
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
			if writable := w.owner.Writable(w.under, chunk); len(writable) > 0 {
				err := w.owner.Writer.Load(ctx, writable, w.during)
				if errors.Is(err, spicedb.ErrRefused) {
					_, err = w.owner.WriteWhatFits(ctx, writable, w.during, w.during)
				}
				if err != nil {
					return err
				}
			}
			w.advance(len(chunk))
		}
		return nil
	})
	return group.Wait()
}

func (w *tupleWriter) advance(written int) {
	w.done += written
	w.progress("writing SpiceDB", uint64(w.done), uint64(w.total()))
}
