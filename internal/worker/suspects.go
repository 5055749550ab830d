package worker

import (
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/relsync/relsync/internal/stores/commit"
	"github.com/relsync/relsync/internal/stores/spicedb"

	"github.com/relsync/relsync/internal/stores/fold"
)

var errSplit = errors.New("looking for the event that SpiceDB refuses")

// suspects finds the one event that makes SpiceDB refuse a batch, by halving it
// from one session to the next. Each session starts with a write of the cursor
// alone, so a SpiceDB that refuses everything never gets an event blamed.
type suspects struct {
	mu      sync.Mutex
	splits  map[uint64]bool
	strikes map[uint64]int
	errors  map[uint64]string
	// since is when each event first failed by itself.
	since map[uint64]time.Time
}

// strikesToBlame keeps a passing refusal from making a dead letter.
const strikesToBlame = 2

func (s *suspects) narrow(b *batch, refusal error) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.splits == nil {
		s.splits, s.strikes, s.errors = map[uint64]bool{}, map[uint64]int{}, map[uint64]string{}
		s.since = map[uint64]time.Time{}
	}
	first, last := b.events[0].sequence, b.checkpoint.Sequence
	s.splits[first], s.splits[last+1], s.splits[b.events[len(b.events)/2].sequence] = true, true, true
	if first == last {
		if s.since[first].IsZero() {
			s.since[first] = time.Now()
		}
		// What SpiceDB does not call invalid, such as a row that another writer has locked, may pass.
		unexplained := errors.Is(refusal, spicedb.ErrUnavailable) || errors.Is(refusal, spicedb.ErrKey) || errors.Is(refusal, spicedb.ErrSchema)
		if s.errors[first] = refusal.Error(); !unexplained || time.Since(s.since[first]) > commit.RefusalPatience {
			s.strikes[first]++
		}
	}
	return fmt.Errorf("%w, among sequences %d to %d: %w", errSplit, first, last, refusal)
}

func (s *suspects) splitsBefore(sequence uint64) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.splits[sequence]
}

// judge rejects an event that has been found out.
func (s *suspects) judge(_, attempt uint64) (fold.Override, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.strikes[attempt] < strikesToBlame {
		return fold.Override{}, nil
	}
	return fold.Refusal(s.errors[attempt]), nil
}

// forget drops what is known once the log is applied past all of it.
func (s *suspects) forget(applied uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for sequence := range s.splits {
		if sequence > applied+1 {
			return
		}
	}
	s.splits, s.strikes, s.errors, s.since = nil, nil, nil, nil
}

// acquit forgets the failures so far, which an outage may explain.
func (s *suspects) acquit() {
	s.mu.Lock()
	defer s.mu.Unlock()
	clear(s.strikes)
	clear(s.since)
}
