package replay

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/stores/eventlog"
	"github.com/relsync/relsync/internal/stores/snapshot"
)

func (r *Replay) encode(out io.Writer, s *State) (keys int, err error) {
	header := snapshot.Header{Checkpoint: s.At.Clone(), Namespace: r.d.SpiceDB.Namespace(), Policy: s.Policy.Encode()}
	return snapshot.Write(out, header, func(each func(string, []byte) error) error {
		return s.each(func(key string, value []byte) error {
			// A snapshot of a damaged record would make the damage last.
			if err := record.EachTupleMember(key, value, func(record.Place, record.Member) {}); err != nil {
				return fmt.Errorf("%s: %w", key, err)
			}
			return each(key, value)
		})
	})
}

// save stores a snapshot and reads it back.
func (r *Replay) save(ctx context.Context, s *State) (snapshot.Info, error) {
	if err := r.d.Snapshots.Sweep(ctx); err != nil {
		return snapshot.Info{}, err
	}
	info, err := r.d.Snapshots.Put(ctx, s.At.Position, func(out io.Writer) error {
		_, err := r.encode(out, s)
		return err
	})
	if err != nil {
		return info, err
	}
	if err := r.d.Snapshots.Read(ctx, info, (*snapshot.Reader).Check); err != nil {
		return info, errors.Join(err, r.d.Snapshots.Delete(ctx, info))
	}
	return info, nil
}

// loadApplied is for a snapshot: the state as far as workers have applied the log, or all of it if that is not known.
func (r *Replay) loadApplied(ctx context.Context) error {
	switch {
	case r.Recreated:
		return fmt.Errorf("%w; see relsync status", eventlog.ErrRecreated)
	case r.upgraded:
		return errors.New("no worker of this release has taken over the ledger yet; start one first")
	case r.Policy.Sequence == 0:
		return errors.New("the log has no policy yet; start a worker, or run relsync policy apply")
	case r.exact:
		return nil
	}
	return r.CatchUp(ctx, End)
}

// Snapshot stores a snapshot, beside running workers, and removes those that nothing needs any more.
func Snapshot(ctx context.Context, d *deployment.Deployment, options Options) (info snapshot.Info, err error) {
	err = closing(with(ctx, d, options, func(r *Replay) (err error) {
		if err := r.loadApplied(ctx); err != nil {
			return err
		}
		if info, err = r.save(ctx, r.State); err != nil {
			return err
		}
		return r.retire(ctx)
	}))
	return info, err
}

// retire keeps the two newest snapshots, and the oldest from which the log is whole if that is where history starts.
func (r *Replay) retire(ctx context.Context) error {
	const kept = 2
	own, err := r.d.Snapshots.Own(ctx)
	if err != nil {
		return err
	}
	_, lost, err := r.d.Log.NewestGap(ctx)
	if err != nil || len(own) <= kept {
		return err
	}
	oldest := ""
	for _, info := range own {
		if info.Sequence >= max(lost, r.At.RemappedAt) && (lost > 0 || r.At.UpgradedAt > 0) {
			oldest = info.Name
		}
	}
	for _, info := range own[kept:] {
		if info.Name != oldest {
			err = errors.Join(err, r.d.Snapshots.Delete(ctx, info))
		}
	}
	return err
}

// Compaction says what compacting the log removes.
type Compaction struct {
	// Through is the last sequence that goes, and Messages how many go.
	Through  uint64 `json:"through"`
	Messages uint64 `json:"messages"`
	// Kept counts the messages that stay. HeldBy says why some of those are older than was asked.
	Kept   uint64 `json:"kept"`
	HeldBy string `json:"held_by,omitempty"`
	// Snapshot is the one that was read back before anything was removed.
	Snapshot *snapshot.Info `json:"snapshot,omitempty"`
}

// PlanCompaction finds the messages that are older than an age and have been applied.
func PlanCompaction(ctx context.Context, d *deployment.Deployment, keep time.Duration) (c Compaction, err error) {
	where, err := d.Progress.Where(ctx)
	if err == nil {
		err = d.Progress.CheckLog(ctx, where)
	}
	if err == nil {
		c.Through, err = d.Log.SequenceAt(ctx, time.Now().Add(-keep))
	}
	if err != nil {
		return c, err
	}
	if applied := where.Checkpoint.Sequence; c.Through > applied {
		c.Through, c.HeldBy = applied, "no worker has applied the rest"
	}
	// NATS finds its place in a source by the last message that it copied, and without that would copy all again.
	for name, copied := range where.Checkpoint.Sources {
		if c.Through >= copied.At && d.Log.HasSource(name) {
			c.Through, c.HeldBy = copied.At-1, "the last message from source "+name+" marks how far it has been copied"
		}
	}
	state, err := d.Log.StateWithDeleted(ctx)
	if first := max(state.FirstSeq, 1); c.Through >= first {
		c.Messages = c.Through + 1 - first - uint64(len(slices.DeleteFunc(state.Deleted, func(gone uint64) bool { return gone > c.Through })))
	}
	c.Kept = state.Msgs - c.Messages
	return c, err
}

// Compact trims the log behind a snapshot that it has read back. It also keeps the
// state at the cut, if that can be worked out, so that audits and remaps reach all that is left.
func Compact(ctx context.Context, d *deployment.Deployment, c Compaction, options Options) (Compaction, error) {
	if c.Messages == 0 {
		return c, nil
	}
	err := closing(with(ctx, d, options, func(r *Replay) error {
		if err := r.loadApplied(ctx); err != nil {
			return err
		} else if r.At.Sequence < c.Through {
			return errors.New("the ledger went back meanwhile; try again")
		}
		atCut, _, err := r.stateAt(ctx, c.Through)
		if err == nil && atCut != nil && atCut != r.State {
			_, err = r.save(ctx, atCut)
		}
		if err != nil && !errors.Is(err, eventlog.ErrCut) {
			return err
		}
		info, err := r.save(ctx, r.State)
		if c.Snapshot = &info; err != nil {
			return err
		}
		if err := d.Log.Continues(ctx, info.Position); err != nil {
			return err
		}
		if err := d.Log.Purge(ctx, c.Through+1, ""); err != nil {
			return err
		}
		return errors.Join(d.Ledger.TrimHistory(ctx, c.Through), r.retire(ctx))
	}))
	return c, err
}
