package load

import (
	"context"
	"errors"
	"fmt"

	"github.com/relsync/relsync/internal/operations/wholestate/state"
	"github.com/relsync/relsync/internal/stores/eventlog"
	"github.com/relsync/relsync/internal/stores/snapshot"
)

// choice is the state to start from.
type choice struct {
	state  *state.State
	source Source
	// lost describes the messages after it that are gone, or is empty.
	lost string
}

// choose picks between the ledger, the snapshots and the start of the log.
func (l *Loader) choose(ctx context.Context, read ledgerRead, loss Loss) (choice, error) {
	firstLost, lastLost, err := l.Archive.Log.NewestGap(ctx)
	if err != nil {
		return choice{}, err
	}
	best := choice{state: read.state, source: read.source}
	// The tuples at the cursor need nothing of the log, so a gap after it does not matter to them.
	if best.source == LedgerAtCursor && (best.state.At.Sequence >= lastLost || read.extent == TuplesOnly) {
		return best, nil
	}
	newer, err := l.newerSnapshot(ctx, read.state, lastLost, loss)
	if err != nil {
		return choice{}, err
	}
	if newer != nil {
		best = choice{state: newer, source: Snapshot}
	}
	if best.state != nil && best.state.At.Sequence >= lastLost {
		return best, nil
	}

	if lastLost > 0 {
		best.lost = describeLoss(best.state, firstLost, lastLost)
		if loss == RefuseLoss {
			return choice{}, fmt.Errorf("%w: %s; restore a newer ledger or backup, or accept the loss with relsync replay",
				eventlog.ErrCut, best.lost)
		}
	}
	if best.state != nil {
		return best, nil
	}
	start, err := l.logStart(ctx, lastLost, loss)
	if err != nil {
		return choice{}, err
	}
	return choice{state: start, source: LogStart, lost: best.lost}, nil
}

// newerSnapshot reads the newest sound snapshot that is better than the ledger's state. Either of
// the two may be nil.
func (l *Loader) newerSnapshot(
	ctx context.Context, inLedger *state.State, lastLost uint64, loss Loss,
) (*state.State, error) {
	snapshots, err := l.Archive.Snapshots.Own(ctx)
	// With a state from the ledger, trouble with the snapshots need not stop a rebuild.
	if err != nil && inLedger == nil {
		return nil, err
	}
	for _, info := range snapshots {
		needsLostMessages := info.Sequence < lastLost
		if !isNewer(info, inLedger) || needsLostMessages && loss == RefuseLoss {
			break
		}
		s, err := l.Archive.ReadSnapshot(ctx, info)
		if err != nil || s != nil {
			return s, err
		}
	}
	return nil, nil
}

func isNewer(info snapshot.Info, inLedger *state.State) bool {
	switch {
	case inLedger == nil:
		return true
	case info.Sequence == inLedger.At.Sequence:
		// An upgrade saves its result before it rewrites the ledger.
		return inLedger.At.IsFormat1()
	}
	return info.Sequence > inLedger.At.Sequence
}

// describeLoss says what is missing after the best state that is left, which may be nil.
func describeLoss(best *state.State, firstLost, lastLost uint64) string {
	left := "the ledger is gone and the log has lost messages"
	if best != nil {
		left = fmt.Sprintf("the newest state that is left ends at sequence %d", best.At.Sequence)
		firstLost = max(firstLost, best.At.Sequence+1)
	}
	return fmt.Sprintf("%s: sequences %d to %d are gone, and no snapshot covers them", left, firstLost, lastLost)
}

// logStart is the last resort, for when neither the ledger nor a snapshot has a state.
func (l *Loader) logStart(ctx context.Context, lastLost uint64, loss Loss) (*state.State, error) {
	first, err := l.Archive.FirstPolicy(ctx)
	if err != nil {
		return nil, err
	}
	if first.Upgrade {
		if loss == RefuseLoss {
			return nil, errors.New("an earlier release decided the first part of the log, " +
				"and its result is gone from the ledger and the snapshots; " +
				"restore either, or judge that part anew with relsync replay")
		}
		return l.Upgrader.Reconstruct(ctx, first)
	}
	s, err := l.Archive.LogStart(first)
	if err != nil {
		return nil, err
	}
	s.SolePolicy = first.Digest
	if lastLost == 0 {
		s.Recovery = state.Refoldable
	}
	return s, nil
}
