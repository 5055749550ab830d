package replay

import (
	"context"
	"errors"
	"fmt"

	"github.com/relsync/relsync/internal/stores/eventlog"
	"github.com/relsync/relsync/internal/stores/ledger"
	"github.com/relsync/relsync/internal/stores/policylog"
	"github.com/relsync/relsync/internal/stores/snapshot"
)

// ErrNoPolicy means that neither the log nor the caller has a policy.
var ErrNoPolicy = errors.New("the log has no policy yet: pass --policy FILE|FOLDER, or run relsync policy apply")

// load picks where the state comes from. Called again, it catches up with the workers.
func (r *Replay) load(ctx context.Context) error {
	where, err := r.d.Progress.Where(ctx)
	if err != nil {
		return err
	}
	if r.Log, err = r.d.Log.State(ctx); err != nil {
		return err
	}
	err = r.d.Progress.CheckLog(ctx, where)
	if r.Recreated = errors.Is(err, eventlog.ErrRecreated); err != nil && !r.Recreated && !errors.Is(err, eventlog.ErrCut) {
		return err
	}
	stored, err := r.readLedger(ctx)
	if err == nil && r.options.tuplesOnly && (!r.exact || stored.At.Version < ledger.Version) {
		r.options.tuplesOnly, r.ledger = false, ledgerCopy{space: r.db.NewSpace()}
		stored, err = r.readLedger(ctx)
	}
	if err != nil {
		return err
	}
	exact := r.exact
	if stored == nil && r.State != nil && r.base == nil {
		return nil
	}
	if r.State, err = r.choose(ctx, stored); err != nil {
		return err
	}
	if r.exact = exact && r.State == stored; r.At.Version < ledger.Version {
		r.upgraded = true
		r.State, err = r.upgrade(ctx, stored)
	}
	return err
}

func (r *Replay) choose(ctx context.Context, stored *State) (*State, error) {
	firstLost, lost, err := r.d.Log.NewestGap(ctx)
	if err != nil {
		return nil, err
	}
	// What SpiceDB holds needs nothing of the log. A gap after it shows when that is folded.
	if r.exact && (stored.At.Sequence >= lost || r.options.tuplesOnly) {
		return stored, nil
	}
	snapshots, err := r.d.Snapshots.Own(ctx)
	if err != nil && stored == nil {
		return nil, err
	}
	best := stored
	for _, info := range snapshots {
		if stored != nil && (info.Sequence < stored.At.Sequence || info.Sequence == stored.At.Sequence && stored.At.Version == ledger.Version) ||
			info.Sequence < lost && !r.options.acceptLoss {
			break
		}
		if s, err := r.fromSnapshot(ctx, info); err != nil {
			return nil, err
		} else if s != nil {
			best = s
			break
		}
	}
	switch {
	case best != nil && best.At.Sequence >= lost:
		return best, nil
	case lost > 0:
		reach := "the ledger is gone and the log has lost messages"
		if best != nil {
			firstLost, reach = max(firstLost, best.At.Sequence+1), fmt.Sprintf("the newest state that is left ends at sequence %d", best.At.Sequence)
		}
		if r.Lost = fmt.Sprintf("%s: sequences %d to %d are gone, and no snapshot covers them", reach, firstLost, lost); !r.options.acceptLoss {
			return nil, fmt.Errorf("%w: %s; restore a newer ledger or backup, or accept the loss with relsync replay", eventlog.ErrCut, r.Lost)
		}
		if best != nil {
			return best, nil
		}
	}
	first, err := r.firstPolicy(ctx)
	if err != nil {
		return nil, err
	}
	if first.Upgrade && !r.options.acceptLoss {
		return nil, errors.New("an earlier release decided the first part of the log, and its result is gone from the ledger and the snapshots; " +
			"restore either, or judge that part anew with relsync replay")
	}
	if first.Upgrade {
		return r.guessOldPart(ctx, first)
	}
	s, err := r.origin(first)
	s.derived, s.plain = lost == 0, true
	return s, err
}

func (r *Replay) firstPolicy(ctx context.Context) (*policylog.Version, error) {
	first, err := r.d.Policies.First(ctx)
	if first == nil && err == nil {
		first, err = r.d.Policies.Newest(ctx)
	}
	if first == nil && err == nil {
		if first = r.options.Files; first == nil {
			err = ErrNoPolicy
		}
	}
	return first, err
}

// origin returns the state before the first message.
func (r *Replay) origin(policy *policylog.Version) (*State, error) {
	s := &State{top: r.db.NewSpace(), At: ledger.Checkpoint{Version: ledger.Version}}
	s.At.Log = r.Log.ID
	return s, s.setPolicy(policy)
}

// fromSnapshot returns nil for a snapshot that is damaged, or has been removed meanwhile.
func (r *Replay) fromSnapshot(ctx context.Context, info snapshot.Info) (*State, error) {
	s := &State{top: r.db.NewSpace(), derived: true}
	err := r.d.Snapshots.Read(ctx, info, func(stored *snapshot.Reader) (err error) {
		var count uint64
		s.At = stored.Checkpoint
		err = stored.Each(func(key string, value []byte) error {
			if count++; count%1000 == 0 {
				r.options.Progress("reading a snapshot", count, 0)
			}
			return s.top.Set(key, value)
		})
		if err == nil {
			s.Policy, err = policylog.Decode(stored.Policy)
		}
		return err
	})
	if errors.Is(err, snapshot.ErrDamaged) {
		return nil, nil
	}
	return s, err
}
