package ledger

import (
	"context"
	"errors"
	"fmt"

	"github.com/relsync/relsync/internal/core/engine"
	"github.com/relsync/relsync/internal/core/record"
)

// errNotReady means that the records cannot be trusted until a worker or a replay has run.
var errNotReady = errors.New("the ledger is missing or being rebuilt")

// readyCheckpoint returns the checkpoint if the records can be trusted.
func (l *Ledger) readyCheckpoint(ctx context.Context) (Checkpoint, error) {
	checkpoint, err := l.Checkpoint(ctx)
	if err != nil {
		return Checkpoint{}, err
	}
	if !checkpoint.Exists() || checkpoint.Rebuilding {
		return Checkpoint{}, errNotReady
	}
	return checkpoint, nil
}

// Edit returns an edit that reads records and their pages as it needs them.
// None is older than the checkpoint that was written at this revision.
func (l *Ledger) Edit(ctx context.Context, checkpointRevision uint64) *record.Edit {
	return record.NewEdit(func(keys ...string) ([][]byte, error) {
		entries, err := l.Get(ctx, keys, checkpointRevision)
		if err != nil {
			return nil, err
		}
		values := make([][]byte, len(entries))
		for i, entry := range entries {
			values[i] = entry.Record
		}
		return values, nil
	})
}

// Details returns what the ledger knows of each resource. It reads the checkpoint
// first, so the answer includes every write that has been confirmed to anyone.
func (l *Ledger) Details(ctx context.Context, ids ...string) ([]engine.Details, error) {
	checkpoint, err := l.readyCheckpoint(ctx)
	if err != nil {
		return nil, err
	}
	entries, err := l.Get(ctx, ids, checkpoint.Revision)
	if err != nil {
		return nil, err
	}
	details := make([]engine.Details, len(ids))
	for i, entry := range entries {
		details[i], err = engine.DetailsOf(entry.Record)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", entry.ID, err)
		}
	}
	return details, nil
}

// EachRecord passes on every resource's record.
func (l *Ledger) EachRecord(ctx context.Context, each func(id string, stored []byte) error) error {
	if _, err := l.readyCheckpoint(ctx); err != nil {
		return err
	}
	return l.Each(ctx, 1, func(entry Entry) error { return each(entry.ID, entry.Record) }, record.Records)
}
