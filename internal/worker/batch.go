package worker

import (
	"context"
	"fmt"

	"github.com/relsync/relsync/internal/core/outcome"
	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/text"

	"github.com/relsync/relsync/internal/core/engine"
	"github.com/relsync/relsync/internal/core/planner"
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/stores/commit"
	"github.com/relsync/relsync/internal/stores/fold"
	"github.com/relsync/relsync/internal/stores/ledger"
)

// Limits on a batch, beside SpiceDB's own on updates.
const (
	maxBatchEvents = 5000
	maxBatchBytes  = 2 << 20
	// maxBatchDeletes is low because Postgres takes longer for each delete, the more a write has.
	maxBatchDeletes = 100
	// A batch that only adds goes as an import, if that is larger than a usual write.
	usualWrite, maxImport = 1000, 5000
)

// batch is consecutive events that commit together.
type batch struct {
	engine.Batch
	events []foldedEvent
	size   int
	// callers counts the events whose senders are waiting for an answer.
	callers int
	// oversized marks a single event that does not fit in one write.
	oversized bool
	// mayImport says that it may grow past one write for as long as it only adds.
	mayImport  bool
	policy     *policy.Policy
	previous   string
	checkpoint ledger.Checkpoint

	// keys has one for each record.
	keys []*unsettled

	// Set by seal, then by the write.
	updates []tuple.Update
	journal uint64
	step    uint64
	token   string
	settled chan struct{}
}

// unsettled is a key that the ledger may not hold yet. The batches that change it share it.
type unsettled struct {
	key string
	// Only the folder uses the newest value, and the batch that has it.
	value []byte
	last  *batch
	// Once the folder has read the key's revisions, in the ledger and for a dead letter in their bucket, only the settle stage uses them.
	inLedger, inLetters uint64
}

// foldedEvent is what logs, metrics and traces need of an event.
type foldedEvent struct {
	outcome.Outcome
	sequence                    uint64
	verb, resource, traceParent string
}

func newBatch(after ledger.Checkpoint) *batch {
	b := &batch{previous: after.Batch, checkpoint: after.Clone(), settled: make(chan struct{})}
	b.checkpoint.Batch = commit.NewBatchID()
	return b
}

// fits reports whether one more event can go in the same write.
func (b *batch) fits(result fold.Result, capacity int, journal int64) bool {
	updates, deletes := b.Len()
	more := 0
	for _, update := range result.Updates {
		if update.Delete {
			more++
		}
	}
	if b.mayImport && deletes+more == 0 {
		capacity = maxImport
	} else if deletes == 0 && b.imports(capacity) {
		return false
	}
	return len(b.events) == 0 || updates+len(result.Updates) <= capacity && (more == 0 || deletes+more <= maxBatchDeletes) &&
		len(b.events) < maxBatchEvents && b.size < maxBatchBytes && (journal == 0 || int64(b.size) < journal/16)
}

func (b *batch) imports(capacity int) bool {
	updates, deletes := b.Len()
	return b.mayImport && deletes == 0 && !b.oversized && updates > min(capacity, usualWrite)
}

// fitsNATS must come before the write to SpiceDB, because a record that the ledger cannot take would block it for ever.
func (b *batch) fitsNATS(maxPayload int64) error {
	const headers = 128
	for key, value := range b.Records() {
		if int64(len(value)+headers) > maxPayload {
			return fmt.Errorf("the record of %s would have %d bytes, which is more than NATS's max_payload allows", text.Quote(key), len(value))
		}
	}
	return nil
}

func (b *batch) add(entry fold.Entry, result fold.Result) {
	b.Add(result.Effect)
	if b.policy = entry.Policy.Policy; entry.Origin == planner.Requested || entry.Origin == planner.Guarded {
		b.callers++
	}
	b.events = append(b.events, foldedEvent{result.Outcome, entry.Sequence, entry.Verb, entry.Resource, entry.TraceParent})
	fold.Advance(&b.checkpoint, entry, result)
}

// seal writes the batch to the journal, unless that has been done.
func (b *batch) seal(ctx context.Context, s *session) (err error) {
	if b.journal != 0 {
		return nil
	}
	b.updates = s.owner.Writable(b.checkpoint.Policy, b.Updates())
	entry := ledger.Batch{Previous: b.previous, Checkpoint: b.checkpoint, Records: b.Records()}
	if b.oversized {
		engine.SortByStage(b.policy, b.updates)
		entry.Pieces = b.updates
	}
	b.journal, err = s.d.Journal.Write(ctx, entry)
	return err
}

// committed returns the checkpoint of a batch that SpiceDB has.
func (b *batch) committed() ledger.Checkpoint {
	checkpoint := b.checkpoint
	checkpoint.Step, checkpoint.Token = b.step, b.token
	return checkpoint
}

func (b *batch) isSettled() bool {
	select {
	case <-b.settled:
		return true
	default:
		return false
	}
}
