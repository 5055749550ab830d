package consumer

import (
	"errors"
	"fmt"
	"sync"

	"github.com/relsync/relsync/internal/fold"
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
}

// strikesToBlame keeps a passing refusal from making a dead letter.
const strikesToBlame = 2

func (s *suspects) narrow(b *batch, refusal error) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.splits == nil {
		s.splits, s.strikes, s.errors = map[uint64]bool{}, map[uint64]int{}, map[uint64]string{}
	}
	first, last := b.events[0].sequence, b.checkpoint.Sequence
	s.splits[first], s.splits[last+1], s.splits[b.events[len(b.events)/2].sequence] = true, true, true
	if first == last {
		s.strikes[first]++
		s.errors[first] = refusal.Error()
	}
	return fmt.Errorf("%w, among sequences %d to %d: %w", errSplit, first, last, refusal)
}

func (s *suspects) splitsBefore(sequence uint64) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.splits[sequence]
}

// judge rejects an event that has been found out.
func (s *suspects) judge(_, attempt uint64) (fold.Ruling, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.strikes[attempt] < strikesToBlame {
		return fold.Ruling{}, nil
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
	s.splits, s.strikes, s.errors = nil, nil, nil
}
