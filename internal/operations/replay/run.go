package replay

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/relsync/relsync/internal/stores/commit"
	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/stores/fold"
	"github.com/relsync/relsync/internal/stores/lease"
	"github.com/relsync/relsync/internal/stores/ledger"
	"github.com/relsync/relsync/internal/stores/policylog"
	"github.com/relsync/relsync/internal/stores/spicedb"
	"github.com/relsync/relsync/internal/stores/stream"
)

func (p *Plan) needed(ctx context.Context) (bool, error) {
	checkpoint := p.ledger.checkpoint
	if !p.Drift.Clean() || !p.settledAt(p.view.Cursor) || p.BringsPolicy() || p.base == nil || checkpoint.LetterStore != p.d.Letters.ID {
		return true, nil
	}
	if stale, err := wasFound(p.staleRecords(func(ledger.Entry) error { return errFound })); stale || err != nil {
		return stale, err
	}
	letters, err := p.staleLetters(ctx)
	return len(letters) > 0 || checkpoint.Batch != p.view.Cursor.Batch, err
}

// Write takes the lease from the workers, catches up, and writes what there is
// to write. If it dies, the lease runs out and a worker finishes the job.
func (p *Plan) Write(ctx context.Context) error {
	remaps, err := p.changes()
	needed := remaps
	if err == nil && !needed {
		needed, err = p.needed(ctx)
	}
	if err != nil || !needed {
		return err
	}
	wanted := cmp.Or(p.request.Remap, p.newest, p.request.Files)
	if _, err := p.d.Schema.Ensure(ctx, wanted.Policy); err != nil {
		return err
	}
	var incomplete error
	err = Exclusively(ctx, p.d, p.request.By, wanted, func(ctx context.Context, owner *commit.Owner) error {
		defer func() { incomplete = owner.Incomplete() }()
		return p.writeOnce(ctx, owner, &remaps)
	})
	if err != nil {
		return fmt.Errorf("%w; it is safe to run this again", err)
	}
	return incomplete
}

// Exclusively runs a job as the one writer, with the workers on standby.
func Exclusively(ctx context.Context, d *deployment.Deployment, by string, newest *policylog.Version, job func(context.Context, *commit.Owner) error) error {
	held, leased, err := d.Lease.Try(ctx, lease.Holder{Name: by, Replay: true})
	for held == nil && err == nil {
		select {
		case <-ctx.Done():
			return fmt.Errorf("waiting for another replay: %w", ctx.Err())
		case <-time.After(lease.PollInterval):
		}
		held, leased, err = d.Lease.Try(ctx, lease.Holder{Name: by, Replay: true})
	}
	if err != nil {
		return err
	}
	defer held.Release()
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	defer context.AfterFunc(leased, func() { cancel(lease.ErrLost) })()
	// The worker that had the lease goes on winning the cursor until it notices.
	const tries, noticed = 5, 5 * time.Second
	for try, started := 0, time.Now(); try < tries || time.Since(started) < noticed; try++ {
		var where deployment.Where
		var owner *commit.Owner
		if where, err = d.Progress.Where(ctx); err == nil {
			owner, err = commit.Take(ctx, commit.StoresOf(d), where.Cursor, newest)
		}
		if err == nil {
			err = job(ctx, owner)
		}
		if !errors.Is(err, spicedb.ErrFenced) && !errors.Is(err, stream.ErrConflict) || held.Check(ctx) != nil {
			break
		}
	}
	if err != nil {
		return errors.Join(context.Cause(ctx), err)
	}
	return nil
}

func (p *Plan) writeOnce(ctx context.Context, owner *commit.Owner, remaps *bool) (err error) {
	planned, compared, state := p.At.Sequence, p.view.Cursor, p.State
	p.options.exclusive = true
	if err := p.load(ctx); err != nil {
		return err
	}
	// Taking the cursor was one write, which changed no tuple.
	cursor := p.view.Cursor
	moved := p.Log.Last != planned || cursor.Step != compared.Step+1 || compared.Phase == spicedb.InPieces
	if err := p.appendEntries(ctx, remaps); err != nil {
		return err
	}
	var events uint64
	counting := func(entry fold.Entry) error {
		if entry.Kind == "" || entry.ChangesWholeState() {
			events++
		}
		return nil
	}
	if err := p.foldAsDecided(ctx, p.State, End, counting); err != nil {
		return err
	}
	if p.target = p.State; moved || events > 0 || p.State != state || p.Drift == nil {
		p.Drift = nil // it holds a census, which need not be in memory twice
		if p.Drift, err = p.compareNow(ctx, p.State, p.request.Prune); err != nil {
			return err
		}
	}
	if err := cmp.Or(p.checkPrune(), p.describeDrift()); err != nil {
		return err
	}
	return p.write(ctx, owner, p.Drift)
}

// appendEntries tells the log of the replay, so that every later rebuild agrees with it. It does so once.
func (p *Plan) appendEntries(ctx context.Context, remaps *bool) error {
	newest, err := p.d.Policies.Newest(ctx)
	switch {
	case err != nil:
		return err
	case newest != nil && newest.Digest == cmp.Or(p.request.Remap, newest).Digest:
	case newest != nil && (p.newest == nil || newest.Sequence != p.newest.Sequence):
		return policylog.ErrChanged
	default:
		if p.newest, err = p.d.Policies.Offer(ctx, cmp.Or(p.request.Remap, p.request.Files), newest, p.request.By); err != nil {
			return err
		}
	}
	if *remaps {
		_, err = p.d.Log.Append(ctx, p.d.Log.RemapMessage(p.request.By))
		*remaps = err != nil
	}
	return err
}
