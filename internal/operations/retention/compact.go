package retention

import (
	"context"
	"errors"
	"time"

	"github.com/relsync/relsync/internal/operations/wholestate"
	"github.com/relsync/relsync/internal/operations/wholestate/load"
	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/stores/eventlog"
	"github.com/relsync/relsync/internal/stores/ledger"
	"github.com/relsync/relsync/internal/stores/snapshot"
)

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
func PlanCompaction(ctx context.Context, d *deployment.Deployment, keep time.Duration) (Compaction, error) {
	where, err := d.Positions.Where(ctx)
	if err != nil {
		return Compaction{}, err
	}
	if err := d.Positions.CheckLog(ctx, where); err != nil {
		return Compaction{}, err
	}
	var c Compaction
	c.Through, err = d.Log.SequenceAt(ctx, time.Now().Add(-keep))
	if err != nil {
		return Compaction{}, err
	}
	c.holdBack(d.Log, where.Checkpoint)
	state, err := d.Log.State(ctx)
	if err != nil {
		return Compaction{}, err
	}
	if state.PolicyBeforeRestore != "" && c.Through > state.ResumedAt.Sequence {
		c.Through = state.ResumedAt.Sequence
		c.HeldBy = "a restore brought back an older policy, so the events since may have to be judged again"
	}
	return c, c.count(ctx, d.Log)
}

// holdBack spares the messages that are still needed, however old they are.
func (c *Compaction) holdBack(log *eventlog.Log, applied ledger.Checkpoint) {
	if c.Through > applied.Sequence {
		c.Through = applied.Sequence
		c.HeldBy = "no worker has applied the rest"
	}
	// NATS finds its place in a source by the last message that it copied. Without that message it
	// would copy all of them again.
	for name, copied := range applied.Sources {
		if c.Through >= copied.At && log.HasSource(name) {
			c.Through = copied.At - 1
			c.HeldBy = "the last message from source " + name + " marks how far it has been copied"
		}
	}
}

func (c *Compaction) count(ctx context.Context, log *eventlog.Log) error {
	state, err := log.StateWithDeleted(ctx)
	if err != nil {
		return err
	}
	first := max(state.FirstSeq, 1)
	if c.Through >= first {
		c.Messages = c.Through + 1 - first
		for _, deleted := range state.Deleted {
			if deleted <= c.Through {
				c.Messages--
			}
		}
	}
	c.Kept = state.Msgs - c.Messages
	return nil
}

// Compact trims the log behind a snapshot that it has read back.
func Compact(ctx context.Context, d *deployment.Deployment, c Compaction, options wholestate.Options) (Compaction, error) {
	if c.Messages == 0 {
		return c, nil
	}
	err := wholestate.Run(ctx, d, options, func(p *wholestate.Pipeline) error {
		return c.run(ctx, p, d.Ledger)
	})
	return c, err
}

func (c *Compaction) run(ctx context.Context, p *wholestate.Pipeline, records *ledger.Ledger) error {
	loaded, err := p.LoadApplied(ctx)
	if err != nil {
		return err
	}
	if loaded.State.At.Sequence < c.Through {
		return errors.New("the ledger went back meanwhile; try again")
	}
	err = saveStateAtCut(ctx, p, loaded, c.Through)
	if err != nil && !errors.Is(err, eventlog.ErrCut) {
		return err
	}
	info, err := p.Archive.SaveSnapshot(ctx, loaded.State)
	if err != nil {
		return err
	}
	c.Snapshot = &info

	log := p.Archive.Log
	if err := log.Continues(ctx, info.Position); err != nil {
		return err
	}
	if err := log.Purge(ctx, c.Through+1, ""); err != nil {
		return err
	}
	trimErr := records.TrimHistory(ctx, c.Through)
	removeErr := removeOldSnapshots(ctx, p.Archive, loaded.State.At)
	return errors.Join(trimErr, removeErr)
}

// saveStateAtCut keeps the state from which the trimmed log will start, if that can be worked out.
// With it, a remap or a look back reaches every message that is left.
func saveStateAtCut(ctx context.Context, p *wholestate.Pipeline, loaded load.Result, cut uint64) error {
	atCut, err := p.Transformer.StateAt(ctx, loaded, cut)
	if err != nil || atCut.State == nil || atCut.State == loaded.State {
		return err
	}
	_, err = p.Archive.SaveSnapshot(ctx, atCut.State)
	return err
}
