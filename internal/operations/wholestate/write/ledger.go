package write

import (
	"bytes"
	"context"
	"fmt"

	"github.com/relsync/relsync/internal/operations/wholestate/load"
	"github.com/relsync/relsync/internal/operations/wholestate/state"
	"github.com/relsync/relsync/internal/stores/commit"
	"github.com/relsync/relsync/internal/stores/deadletter"
	"github.com/relsync/relsync/internal/stores/ledger"
	"github.com/relsync/relsync/internal/stores/snapshot"
	"github.com/relsync/relsync/internal/stores/stream"
)

// These bound one write to the ledger.
const (
	recordsPerPut = 4096
	bytesPerPut   = 4 << 20
)

// writeLedger overwrites the records that differ from the state. The step is the marked cursor's.
func (w *Writer) writeLedger(ctx context.Context, owner *commit.Owner, loaded load.Result, step uint64) error {
	owner.MarkCheckedUpTo(loaded.Ledger.Revision())
	var chunk []ledger.Entry
	size := 0
	marked := false
	err := loaded.Ledger.EachStale(loaded.State, func(entry ledger.Entry) error {
		// A ledger that needs no change is never marked, and so stays usable after a crash.
		if !marked {
			if err := w.markLedger(ctx, owner, loaded, step); err != nil {
				return err
			}
			marked = true
		}
		chunk = append(chunk, entry)
		size += len(entry.Record)
		if len(chunk) < recordsPerPut && size <= bytesPerPut {
			return nil
		}
		err := owner.PutRecords(ctx, chunk)
		chunk = chunk[:0]
		size = 0
		return err
	})
	if err == nil {
		err = owner.PutRecords(ctx, chunk)
	}
	if err != nil {
		return fmt.Errorf("writing the ledger: %w", err)
	}
	return nil
}

// markLedger says in the checkpoint that the records are a mix of two states from here on.
func (w *Writer) markLedger(ctx context.Context, owner *commit.Owner, loaded load.Result, step uint64) error {
	if err := w.ensureRecoverable(ctx, loaded); err != nil {
		return err
	}
	owner.Checkpoint.Version = ledger.Version
	owner.Checkpoint.Rebuilding = true
	owner.Checkpoint.Step = step
	return w.Ledger.SetCheckpoint(ctx, &owner.Checkpoint)
}

// ensureRecoverable makes sure that the state can be had again if a crash leaves the ledger half
// rewritten. If nothing else would give it, that takes a snapshot.
func (w *Writer) ensureRecoverable(ctx context.Context, loaded load.Result) error {
	s := loaded.State
	if s.Recovery == state.Refoldable {
		return nil
	}
	if s.Recovery == state.Unproven && loaded.Lost == "" && w.archiveGives(ctx, s) {
		return nil
	}
	_, err := w.Archive.SaveSnapshot(ctx, s)
	// A snapshot that would only have saved time is not worth failing for.
	if err != nil && s.Recovery != state.RefoldableSlowly {
		return err
	}
	s.Recovery = state.Refoldable
	return nil
}

// archiveGives reports whether the log gives a state, alone or after a sound snapshot.
func (w *Writer) archiveGives(ctx context.Context, s *state.State) bool {
	if w.Archive.LogGives(s) {
		return true
	}
	usable, err := w.Archive.Snapshots.Usable(ctx)
	if err != nil || len(usable) == 0 {
		return false
	}
	return w.Archive.Snapshots.Read(ctx, usable[0], (*snapshot.Reader).Check) == nil
}

// staleLetters returns the writes that make the bucket of dead letters hold a state's letters.
func (w *Writer) staleLetters(ctx context.Context, s *state.State) ([]stream.Entry, error) {
	stored := map[string]stream.Entry{}
	err := w.Letters.Each(ctx, 1, func(entry stream.Entry) error {
		stored[entry.Key] = entry
		return nil
	})
	if err != nil {
		return nil, err
	}
	var writes []stream.Entry
	err = s.EachLetter(func(letter deadletter.Letter) error {
		key := deadletter.Key(letter.Sequence)
		value := letter.Encode()
		if !bytes.Equal(value, stored[key].Value) {
			writes = append(writes, stream.Entry{Key: key, Value: value, Revision: stored[key].Revision})
		}
		delete(stored, key)
		return nil
	})
	if err != nil {
		return nil, err
	}
	// The state has no letter for the keys that are left. An empty value removes one.
	for key, entry := range stored {
		if len(entry.Value) > 0 {
			writes = append(writes, stream.Entry{Key: key, Revision: entry.Revision})
		}
	}
	return writes, nil
}
