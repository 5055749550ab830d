package worker

import (
	"fmt"

	"github.com/relsync/relsync/internal/core/engine"
	"github.com/relsync/relsync/internal/core/outcome"
	"github.com/relsync/relsync/internal/core/planner"
	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/stores/commit"
	"github.com/relsync/relsync/internal/stores/fold"
	"github.com/relsync/relsync/internal/stores/ledger"
)

// These limit a batch, beside SpiceDB's own limit on the updates in a write.
const (
	maxBatchEvents = 5000
	maxBatchBytes  = 2 << 20
	// maxBatchDeletes is low because Postgres takes longer for each delete, the more a write has.
	maxBatchDeletes = 100
	// A batch is full once its records take one part in journalShares of a limited journal.
	journalShares = 16
	// usualWrite is how many updates SpiceDB takes in a write by default.
	usualWrite = 1000
	// maxImport is how many tuples go in one bulk import.
	maxImport = 5000
)

// batchKind says how a batch may reach SpiceDB.
type batchKind uint8

const (
	// An ordinary batch goes in one write.
	ordinary batchKind = iota
	// An importable batch may grow past one write for as long as it only adds. If it does, it goes
	// as a bulk import, and otherwise as an ordinary one.
	importable
	// An oversized batch is a single event that does not fit in one write. It goes in pieces.
	oversized
)

// batch is consecutive events that commit together.
type batch struct {
	// The folder sets these while the batch is open.
	engine.Batch
	kind   batchKind
	events []foldedEvent
	// pending has one element for each changed record, and recordBytes is the size of their values.
	pending     []*pendingRecord
	recordBytes int
	// callers counts the events whose senders are waiting for an answer.
	callers int
	policy  *policy.Policy
	// previousID names the batch before, and checkpoint is the state's after this one.
	previousID string
	checkpoint ledger.Checkpoint

	// Sealing sets these. journalStart is where the batch starts in the journal.
	updates      []tuple.Update
	journalStart uint64

	// The writer sets these to the cursor's step and SpiceDB's revision after the commit.
	step  uint64
	token string

	// The settler closes this once the ledger holds the batch.
	settled chan struct{}
}

// foldedEvent is what logs, metrics and traces need of an event.
type foldedEvent struct {
	outcome.Outcome
	sequence    uint64
	verb        string
	resource    string
	traceParent string
}

func newBatch(previous ledger.Checkpoint, kind batchKind) *batch {
	b := &batch{kind: kind, previousID: previous.Batch, checkpoint: previous.Clone(), settled: make(chan struct{})}
	b.checkpoint.Batch = commit.NewBatchID()
	return b
}

func (b *batch) isEmpty() bool { return len(b.events) == 0 }

func (b *batch) add(entry fold.Entry, result fold.Result) {
	b.Add(result.Effect)
	b.policy = entry.Policy.Policy
	if entry.Origin == planner.Requested || entry.Origin == planner.Guarded {
		b.callers++
	}
	b.events = append(b.events, foldedEvent{
		Outcome:     result.Outcome,
		sequence:    entry.Sequence,
		verb:        entry.Verb,
		resource:    entry.Resource,
		traceParent: entry.TraceParent,
	})
	fold.Advance(&b.checkpoint, entry, result)
}

// fits reports whether one more event can join the batch. capacity is how many updates SpiceDB
// takes in a write, and journalLimit is the journal's size, or 0 if it has no limit.
func (b *batch) fits(result fold.Result, capacity int, journalLimit int64) bool {
	updates, deletes := b.Len()
	newDeletes := countDeletes(result.Updates)
	if b.kind == importable && deletes+newDeletes == 0 {
		capacity = maxImport
	} else if b.goesAsImport(capacity) {
		// An import cannot delete.
		return false
	}
	switch {
	case b.isEmpty():
		return true
	case updates+len(result.Updates) > capacity:
		return false
	case newDeletes > 0 && deletes+newDeletes > maxBatchDeletes:
		return false
	case journalLimit != 0 && int64(b.recordBytes) >= journalLimit/journalShares:
		return false
	}
	return len(b.events) < maxBatchEvents && b.recordBytes < maxBatchBytes
}

func countDeletes(updates []tuple.Update) int {
	deletes := 0
	for _, update := range updates {
		if update.Delete {
			deletes++
		}
	}
	return deletes
}

// isLimitedBy reports whether one more event would take the batch past SpiceDB's capacity for a
// write, when it cannot go as an import instead.
func (b *batch) isLimitedBy(capacity int, result fold.Result) bool {
	updates, _ := b.Len()
	return !b.isEmpty() && !b.mayBeImported() && updates+len(result.Updates) > capacity
}

func (b *batch) mayBeImported() bool {
	_, deletes := b.Len()
	return b.kind == importable && deletes == 0
}

// goesAsImport reports whether the batch may be imported, and is large enough to be worth it.
func (b *batch) goesAsImport(capacity int) bool {
	updates, _ := b.Len()
	return b.mayBeImported() && updates > min(capacity, usualWrite)
}

// needsPieces reports whether the batch is a single event that is too large for one write.
func (b *batch) needsPieces(capacity int) bool {
	updates, deletes := b.Len()
	return len(b.events) == 1 && (updates > capacity || deletes > usualWrite)
}

// checkRecordSizes fails if NATS would not take one of the records. It must come before the write
// to SpiceDB, because a committed record that the ledger cannot take would block it for ever.
func (b *batch) checkRecordSizes(maxPayload int64) error {
	for key, value := range b.Records() {
		if int64(ledger.MessageSize(key, value)) > maxPayload {
			return fmt.Errorf("the record of %s would have %d bytes, which is more than NATS's max_payload allows",
				text.Quote(key), len(value))
		}
	}
	return nil
}

// committedCheckpoint returns the checkpoint of a batch that SpiceDB holds.
func (b *batch) committedCheckpoint() ledger.Checkpoint {
	checkpoint := b.checkpoint
	checkpoint.Step = b.step
	checkpoint.Token = b.token
	return checkpoint
}

func (b *batch) isSealed() bool { return b.journalStart != 0 }

func (b *batch) isSettled() bool {
	select {
	case <-b.settled:
		return true
	default:
		return false
	}
}
