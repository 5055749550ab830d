package worker

import (
	"sync/atomic"

	"github.com/relsync/relsync/internal/stores/ledger"
)

// progress is how far a session has got. Each field is set by one stage, and any part may read it.
type progress struct {
	// lastRead is the last sequence that the reader has taken from the log.
	lastRead atomic.Uint64
	// awaitingMessage says that the reader is waiting for NATS to deliver the next.
	awaitingMessage atomic.Bool
	// logEnd is the last sequence that the reader knows the log to have.
	logEnd atomic.Uint64
	// settled is the last batch that the settler has copied into the ledger.
	settled atomic.Pointer[settlement]
}

// settlement describes a batch that the ledger holds.
type settlement struct {
	checkpoint ledger.Checkpoint
	// journalStart is where the batch starts in the journal, or 0 before the session's first batch.
	journalStart uint64
}

func newProgress(start ledger.Checkpoint) *progress {
	p := &progress{}
	p.lastRead.Store(start.Sequence)
	p.settled.Store(&settlement{checkpoint: start})
	return p
}

// checkpoint returns the ledger's checkpoint. The caller must not modify it.
func (p *progress) checkpoint() *ledger.Checkpoint { return &p.settled.Load().checkpoint }
