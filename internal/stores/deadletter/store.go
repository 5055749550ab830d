package deadletter

import (
	"context"
	"maps"
	"slices"
	"strconv"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/relsync/relsync/internal/stores/stream"
)

// Store is the bucket of letters.
type Store struct {
	*stream.Bucket
}

// Open opens a deployment's store, and creates it if it is missing.
func Open(ctx context.Context, js jetstream.JetStream, deployment string, how stream.OpenOptions) (*Store, error) {
	bucket, err := stream.EnsureBucket(ctx, js, deployment+"_DEADLETTERS", "relsync: events that could not be applied", 0, how)
	return &Store{bucket}, err
}

// Versioned is a letter with its revision. A missing letter has no state.
type Versioned struct {
	Letter
	Revision uint64
}

func decode(entry stream.Entry) (Versioned, error) {
	letter, err := Decode(entry.Key, entry.Value)
	return Versioned{letter, entry.Revision}, err
}

// Letter returns the letter for a message.
func (s *Store) Letter(ctx context.Context, sequence uint64) (Versioned, error) {
	entry, err := s.Get(ctx, Key(sequence))
	if err != nil {
		return Versioned{}, err
	}
	return decode(entry)
}

// All returns every letter, in any state, by sequence.
func (s *Store) All(ctx context.Context) (map[uint64]Versioned, error) {
	letters := map[uint64]Versioned{}
	err := s.Each(ctx, 1, func(entry stream.Entry) error {
		sequence, _ := strconv.ParseUint(entry.Key, 10, 64)
		var err error
		letters[sequence], err = decode(entry)
		return err
	})
	return letters, err
}

// Some returns at least the letters for these sequences, or all for nil.
func (s *Store) Select(ctx context.Context, sequences []uint64) (letters map[uint64]Versioned, err error) {
	const fewerThanAScan = 200
	if sequences == nil || len(sequences) > fewerThanAScan {
		return s.All(ctx)
	}
	letters = map[uint64]Versioned{}
	for _, sequence := range sequences {
		if letters[sequence], err = s.Letter(ctx, sequence); err != nil {
			return nil, err
		}
	}
	return letters, nil
}

// List returns the letters in one state, oldest first: those for some sequences, or all for nil.
func (s *Store) List(ctx context.Context, state State, sequences []uint64) ([]Letter, error) {
	all, err := s.Select(ctx, sequences)
	if sequences == nil {
		sequences = slices.Collect(maps.Keys(all))
	}
	letters := []Letter{}
	for _, sequence := range slices.Compact(slices.Sorted(slices.Values(sequences))) {
		if all[sequence].State == state {
			letters = append(letters, all[sequence].Letter)
		}
	}
	return letters, err
}
