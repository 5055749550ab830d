package worker

import (
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/relsync/relsync/internal/stores/commit"
	"github.com/relsync/relsync/internal/stores/fold"
	"github.com/relsync/relsync/internal/stores/spicedb"
)

// strikesToBlame keeps a passing refusal from making a dead letter.
const strikesToBlame = 2

// errSplit ends a session whose batch was refused. The next folds the events into smaller batches.
var errSplit = errors.New("looking for the event that SpiceDB refuses")

// suspects finds the one event that makes SpiceDB refuse a batch, by halving the batch from one
// session to the next. Each session starts with a write of the cursor alone, so a SpiceDB that
// refuses everything never gets an event blamed.
//
// The zero value is ready, and safe for concurrent use.
type suspects struct {
	mu sync.Mutex
	// splits has the sequences that must start a batch.
	splits map[uint64]bool
	// failures has, by sequence, the events that were refused in a batch of their own.
	failures map[uint64]loneFailure
}

// loneFailure is the history of an event that fails by itself.
type loneFailure struct {
	since time.Time
	// strikes counts the refusals that are held against the event.
	strikes     int
	lastRefusal string
}

// narrow notes that a batch was refused, and returns the error with which to end the session.
func (s *suspects) narrow(b *batch, refusal error) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.splits == nil {
		s.splits = map[uint64]bool{}
		s.failures = map[uint64]loneFailure{}
	}
	first := b.events[0].sequence
	middle := b.events[len(b.events)/2].sequence
	last := b.checkpoint.Sequence
	s.splits[first] = true
	s.splits[middle] = true
	s.splits[last+1] = true
	if first == last {
		s.failures[first] = s.failures[first].after(refusal)
	}
	return fmt.Errorf("%w, among sequences %d to %d: %w", errSplit, first, last, refusal)
}

// after returns the history with one more refusal.
func (f loneFailure) after(refusal error) loneFailure {
	if f.since.IsZero() {
		f.since = time.Now()
	}
	f.lastRefusal = refusal.Error()
	// What SpiceDB does not call invalid, such as a row that another writer has locked, may pass.
	mayPass := errors.Is(refusal, spicedb.ErrUnavailable) ||
		errors.Is(refusal, spicedb.ErrKey) ||
		errors.Is(refusal, spicedb.ErrSchema)
	if !mayPass || time.Since(f.since) > commit.RefusalPatience {
		f.strikes++
	}
	return f
}

// splitsBefore reports whether a sequence must start a batch.
func (s *suspects) splitsBefore(sequence uint64) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.splits[sequence]
}

// overrideFor is a fold.Stepper's OverrideFor. It rejects an attempt that has been blamed.
func (s *suspects) overrideFor(_, attempt uint64) (fold.Override, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	failure := s.failures[attempt]
	if failure.strikes < strikesToBlame {
		return fold.Override{}, nil
	}
	return fold.Refusal(failure.lastRefusal), nil
}

// forgetIfPassed ends the search once the log is applied past every suspect.
func (s *suspects) forgetIfPassed(applied uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for sequence := range s.splits {
		if sequence > applied+1 {
			return
		}
	}
	s.splits = nil
	s.failures = nil
}

// forgetFailures drops the failures so far, because an outage may explain them. The splits stay.
func (s *suspects) forgetFailures() {
	s.mu.Lock()
	defer s.mu.Unlock()
	clear(s.failures)
}
