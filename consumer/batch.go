package consumer

import (
	"context"

	"github.com/relsync/relsync/internal/commit"
	"github.com/relsync/relsync/internal/deadletter"
	"github.com/relsync/relsync/internal/deployment"
	"github.com/relsync/relsync/internal/fold"
	"github.com/relsync/relsync/internal/ledger"
	"github.com/relsync/relsync/translator"
)

// Limits on a batch, beside SpiceDB's own on updates.
const (
	maxBatchEvents = 4096
	maxBatchBytes  = 2 << 20
	// maxBatchDeletes is low because Postgres takes longer for each delete, the more a write has.
	maxBatchDeletes = 100
)

// batch is consecutive events that commit together.
type batch struct {
	translator.Batch
	letters map[uint64]deadletter.Letter
	events  []outcome
	size    int
	// callers counts the events whose senders are waiting for an answer.
	callers int
	// oversized marks a single event that does not fit in one write.
	oversized  bool
	previous   string
	checkpoint ledger.Checkpoint

	// Batches that change one key share its revision. Only the settle stage uses the value.
	recordRevisions map[string]*uint64
	letterRevisions map[uint64]*uint64

	// Set by seal, then by the write.
	updates []translator.Update
	journal uint64
	step    uint64
	token   string
	settled chan struct{}
}

// outcome is what logs, metrics and traces need of an event.
type outcome struct {
	translator.Outcome
	sequence                    uint64
	verb, resource, traceParent string
}

func newBatch(after ledger.Checkpoint) *batch {
	b := &batch{
		previous: after.Batch, checkpoint: after, settled: make(chan struct{}),
		letters: map[uint64]deadletter.Letter{}, recordRevisions: map[string]*uint64{}, letterRevisions: map[uint64]*uint64{},
	}
	b.checkpoint.Batch = commit.NewBatchID()
	return b
}

// fits reports whether one more event can go in the same write.
func (b *batch) fits(result fold.Result, capacity int) bool {
	updates, deletes := b.Len()
	more := 0
	for _, update := range result.Updates {
		if update.Delete {
			more++
		}
	}
	return len(b.events) == 0 || updates+len(result.Updates) <= capacity && (more == 0 || deletes+more <= maxBatchDeletes) &&
		len(b.events) < maxBatchEvents && b.size < maxBatchBytes
}

func (b *batch) add(entry fold.Entry, result fold.Result) {
	b.Add(result.Effect)
	if entry.Origin == translator.Requested || entry.Origin == translator.Guarded {
		b.callers++
	}
	b.events = append(b.events, outcome{result.Outcome, entry.Sequence, entry.Verb, entry.Resource, entry.TraceParent})
	b.checkpoint.Sequence, b.checkpoint.Time = entry.Sequence, entry.Time.UnixNano()
	b.checkpoint.DeadLetters += result.Dead
	if letter := result.Letter; letter != nil {
		b.letters[letter.Sequence] = *letter
		b.checkpoint.LastLetter = max(b.checkpoint.LastLetter, letter.Sequence)
		b.size += len(letter.Error) + len(letter.Resource)
	}
}

// seal writes the batch to the journal, unless that has been done.
func (b *batch) seal(ctx context.Context, d *deployment.Deployment) (err error) {
	if b.journal != 0 {
		return nil
	}
	b.updates = b.Updates()
	entry := ledger.Batch{Previous: b.previous, Checkpoint: b.checkpoint, Records: b.Records(), Letters: b.letters}
	if b.oversized {
		entry.Pieces = b.updates
	}
	b.journal, err = d.Journal.Write(ctx, entry)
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
