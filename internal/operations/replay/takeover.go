package replay

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/relsync/relsync/internal/stores/commit"
	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/stores/lease"
	"github.com/relsync/relsync/internal/stores/policylog"
	"github.com/relsync/relsync/internal/stores/spicedb"
	"github.com/relsync/relsync/internal/stores/stream"
)

// The worker that had the lease goes on winning the cursor until it notices its loss. So a takeover
// tries at least this often, and for at least this long.
const (
	leastAttempts = 5
	leastPatience = 5 * time.Second
)

// takeover makes an operator's command the one writer, with the workers on standby.
type takeover struct {
	lease    *lease.Lease
	progress deployment.PositionReader
	stores   commit.Stores
}

// writeJob is work that needs the cursor. It may be called again after it has lost that.
type writeJob func(context.Context, *commit.Owner) error

// run holds the lease while it does a job, and returns the owner under which that succeeded.
func (t takeover) run(ctx context.Context, by string, newest *policylog.Version, job writeJob) (*commit.Owner, error) {
	held, leased, err := t.acquire(ctx, lease.Holder{Name: by, Replay: true})
	if err != nil {
		return nil, err
	}
	defer held.Release()
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	stopWatching := context.AfterFunc(leased, func() { cancel(lease.ErrLost) })
	defer stopWatching()

	started := time.Now()
	for attempts := 1; ; attempts++ {
		owner, err := t.attempt(ctx, newest, job)
		if err == nil {
			return owner, nil
		}
		lostRace := errors.Is(err, spicedb.ErrFenced) || errors.Is(err, stream.ErrConflict)
		triedEnough := attempts >= leastAttempts && time.Since(started) >= leastPatience
		if !lostRace || held.Check(ctx) != nil || triedEnough {
			return nil, errors.Join(context.Cause(ctx), err)
		}
	}
}

// acquire takes the lease from a worker at once, and waits for another replay. The context that it
// returns ends when the lease is lost.
func (t takeover) acquire(ctx context.Context, holder lease.Holder) (*lease.Held, context.Context, error) {
	for {
		held, leased, err := t.lease.Try(ctx, holder)
		if held != nil || err != nil {
			return held, leased, err
		}
		select {
		case <-ctx.Done():
			return nil, nil, fmt.Errorf("waiting for another replay: %w", ctx.Err())
		case <-time.After(lease.PollInterval):
		}
	}
}

func (t takeover) attempt(ctx context.Context, newest *policylog.Version, job writeJob) (*commit.Owner, error) {
	where, err := t.progress.Where(ctx)
	if err != nil {
		return nil, err
	}
	owner, err := commit.Take(ctx, t.stores, where.Cursor, newest)
	if err != nil {
		return nil, err
	}
	if err := owner.Writer.RemoveStrays(ctx); err != nil {
		return nil, err
	}
	return owner, job(ctx, owner)
}
