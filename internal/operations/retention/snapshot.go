// Package retention takes snapshots, and trims the log behind them.
package retention

import (
	"context"
	"errors"

	"github.com/relsync/relsync/internal/operations/wholestate"
	"github.com/relsync/relsync/internal/operations/wholestate/archive"
	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/stores/ledger"
	"github.com/relsync/relsync/internal/stores/snapshot"
)

// newestKept is how many of the newest snapshots stay. The second is for when the first is damaged.
const newestKept = 2

// Snapshot stores a snapshot, beside running workers, and removes those that nothing needs any more.
func Snapshot(ctx context.Context, d *deployment.Deployment, options wholestate.Options) (snapshot.Info, error) {
	var info snapshot.Info
	err := wholestate.Run(ctx, d, options, func(p *wholestate.Pipeline) error {
		loaded, err := p.LoadApplied(ctx)
		if err != nil {
			return err
		}
		info, err = p.Archive.SaveSnapshot(ctx, loaded.State)
		if err != nil {
			return err
		}
		return removeOldSnapshots(ctx, p.Archive, loaded.State.At)
	})
	return info, err
}

func removeOldSnapshots(ctx context.Context, a *archive.Archive, at ledger.Checkpoint) error {
	own, err := a.Snapshots.Own(ctx)
	if err != nil {
		return err
	}
	_, lastLost, err := a.Log.NewestGap(ctx)
	if err != nil {
		return err
	}
	var failures []error
	for _, info := range unneeded(own, lastLost, at) {
		failures = append(failures, a.Snapshots.Delete(ctx, info))
	}
	return errors.Join(failures...)
}

// unneeded picks from some snapshots, newest first, those that can go. Beside the newest, it keeps
// the one where history starts, if the start of the log no longer gives that.
func unneeded(snapshots []snapshot.Info, lastLost uint64, at ledger.Checkpoint) []snapshot.Info {
	if len(snapshots) <= newestKept {
		return nil
	}
	logGivesHistory := lastLost == 0 && at.UpgradedAt == 0
	historyStart := ""
	for _, info := range snapshots {
		if !logGivesHistory && info.Sequence >= max(lastLost, at.RemappedAt) {
			historyStart = info.Name
		}
	}
	var old []snapshot.Info
	for _, info := range snapshots[newestKept:] {
		if info.Name != historyStart {
			old = append(old, info)
		}
	}
	return old
}
