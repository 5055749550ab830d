package worker

import (
	"context"
	"slices"

	"github.com/relsync/relsync/internal/core/engine"
	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/stores/deadletter"
	"github.com/relsync/relsync/internal/stores/fold"
	"github.com/relsync/relsync/internal/stores/ledger"
	"github.com/relsync/relsync/internal/stores/spicedb"
)

// pendingState is the engine.State on which the folder folds: the stores, with the batches that
// they may not hold yet on top. Only the folder's goroutine uses it.
type pendingState struct {
	ledger  *ledger.Ledger
	letters *deadletter.Store
	spiceDB *spicedb.Client

	// stored is what the stores hold. It is read anew for each chunk.
	stored  *fold.Live
	exports fold.ExportCache
	// batches are oldest first. The last is open.
	batches []*batch
	// records has those of all the batches by key, so that a read looks in one place.
	records map[string]*pendingRecord
	// withoutRevisions lists the open batch's records whose revisions have yet to be read.
	withoutRevisions []*pendingRecord
}

// pendingRecord is a record that the ledger may not hold yet. The batches that change it share it,
// which is how each learns the revision that the one before has left.
type pendingRecord struct {
	key string

	// These are the newest value and the batch that has it. Only the folder uses them.
	value     []byte
	lastBatch *batch

	// These are the revisions that the next write replaces: in the ledger, and for a dead letter
	// also in their bucket. The folder reads them once, and after that only the settler uses them.
	ledgerRevision uint64
	letterRevision uint64
}

func newPendingState(l *ledger.Ledger, letters *deadletter.Store, client *spicedb.Client) *pendingState {
	return &pendingState{ledger: l, letters: letters, spiceDB: client, records: map[string]*pendingRecord{}}
}

// push makes a new batch the open one.
func (s *pendingState) push(b *batch) { s.batches = append(s.batches, b) }

func (s *pendingState) openBatch() *batch { return s.batches[len(s.batches)-1] }

// beginChunk drops what was read from the stores, and reads ahead for the next entries.
func (s *pendingState) beginChunk(ctx context.Context, chunk []fold.Entry, progress *progress) error {
	// Batches are forgotten only here, before the checkpoint is looked at and anything is read. So
	// every read of the stores is at least as new as every batch that has been forgotten.
	s.forgetSettled()
	s.stored = fold.NewLive(ctx, s.ledger, s.spiceDB, progress.checkpoint().Revision)
	return s.stored.Prefetch(s, chunk, &s.exports, progress.logEnd.Load())
}

// forgetSettled drops the batches that the stores hold. The open batch is never among them.
func (s *pendingState) forgetSettled() {
	for s.batches[0].isSettled() {
		oldest := s.batches[0]
		for _, pending := range oldest.pending {
			if pending.lastBatch == oldest {
				delete(s.records, pending.key)
			}
		}
		s.batches = slices.Delete(s.batches, 0, 1)
	}
}

// noteRecords notes that the open batch changes some records.
func (s *pendingState) noteRecords(changed map[string][]byte) {
	open := s.openBatch()
	for key, value := range changed {
		pending := s.records[key]
		if pending == nil {
			pending = &pendingRecord{key: key}
			s.records[key] = pending
			s.withoutRevisions = append(s.withoutRevisions, pending)
		}
		if pending.lastBatch == open {
			open.recordBytes -= len(pending.value)
		} else {
			open.pending = append(open.pending, pending)
		}
		pending.value = value
		pending.lastBatch = open
		open.recordBytes += len(value)
	}
}

// readRevisions reads the revisions that the open batch replaces. It must come before the batch's
// write to SpiceDB, whose success then proves that they are not those of a successor's records.
func (s *pendingState) readRevisions(ctx context.Context) error {
	records := s.withoutRevisions
	s.withoutRevisions = nil
	keys := make([]string, len(records))
	for i, pending := range records {
		keys[i] = pending.key
	}
	values, err := s.storedRecords(keys...)
	if err != nil {
		return err
	}
	for i, pending := range records {
		pending.ledgerRevision = s.stored.Revision(pending.key)
		// The bucket of dead letters has had a key only if the ledger has.
		ledgerHasHadKey := values[i] != nil || pending.ledgerRevision != 0
		class, name := record.SplitKey(pending.key)
		if class != record.DeadLetters || !ledgerHasHadKey {
			continue
		}
		letter, err := s.letters.Get(ctx, name)
		if err != nil {
			return err
		}
		pending.letterRevision = letter.Revision
	}
	return nil
}

// Records implements engine.State.
func (s *pendingState) Records(keys ...string) ([][]byte, error) {
	return record.Over(keys, s.pendingValue, s.storedRecords)
}

// storedRecords reads keys that no batch in flight writes. So if one is newer than the checkpoint,
// someone else has written it.
func (s *pendingState) storedRecords(keys ...string) ([][]byte, error) {
	values, err := s.stored.Records(keys...)
	if err == nil && s.stored.AnyWrittenSinceCheckpoint(keys) {
		return nil, ledger.ErrStrayWrite
	}
	return values, err
}

// pendingValue returns nil if no batch changes the record.
func (s *pendingState) pendingValue(key string) []byte {
	if pending := s.records[key]; pending != nil {
		return pending.value
	}
	return nil
}

// Tuples implements engine.State.
func (s *pendingState) Tuples(filter tuple.Filter) ([]tuple.Tuple, error) {
	var state engine.State = s.stored
	for _, b := range s.batches {
		state = b.Over(state)
	}
	return state.Tuples(filter)
}
