package deadletter

import (
	"context"
	"maps"
	"slices"
	"strconv"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/relsync/relsync/internal/stores/stream"
)

// maxSingleReads is how many letters are read one by one before a scan of all is the better way.
const maxSingleReads = 200

// Store is the bucket that mirrors the ledger's letters.
type Store struct {
	*stream.Bucket
}

// Open opens a deployment's store, and creates it if it is missing.
func Open(ctx context.Context, js jetstream.JetStream, deployment string, options stream.OpenOptions) (*Store, error) {
	const (
		description  = "relsync: events that could not be applied"
		neverExpires = 0
	)
	bucket, err := stream.EnsureBucket(ctx, js, deployment+"_DEADLETTERS", description, neverExpires, options)
	if err != nil {
		return nil, err
	}
	return &Store{Bucket: bucket}, nil
}

// Versioned is a letter with its revision in the bucket. A missing letter has no state.
type Versioned struct {
	Letter
	Revision uint64
}

func decodeEntry(entry stream.Entry) (Versioned, error) {
	letter, err := Decode(entry.Key, entry.Value)
	return Versioned{Letter: letter, Revision: entry.Revision}, err
}

// Letter returns the letter for a message.
func (s *Store) Letter(ctx context.Context, sequence uint64) (Versioned, error) {
	entry, err := s.Get(ctx, Key(sequence))
	if err != nil {
		return Versioned{}, err
	}
	return decodeEntry(entry)
}

// All returns every letter, in any state, by sequence. With an error it returns those read so far.
func (s *Store) All(ctx context.Context) (map[uint64]Versioned, error) {
	letters := map[uint64]Versioned{}
	err := s.Each(ctx, 1, func(entry stream.Entry) error {
		sequence, _ := strconv.ParseUint(entry.Key, 10, 64)
		letter, err := decodeEntry(entry)
		letters[sequence] = letter
		return err
	})
	return letters, err
}

// Select returns the letters for some sequences, and perhaps others too. For nil it returns all.
func (s *Store) Select(ctx context.Context, sequences []uint64) (map[uint64]Versioned, error) {
	if sequences == nil || len(sequences) > maxSingleReads {
		return s.All(ctx)
	}
	letters := map[uint64]Versioned{}
	for _, sequence := range sequences {
		letter, err := s.Letter(ctx, sequence)
		if err != nil {
			return nil, err
		}
		letters[sequence] = letter
	}
	return letters, nil
}

// List returns the letters in one state, oldest first, among those for some sequences or among all
// for nil. With an error it returns what it could read.
func (s *Store) List(ctx context.Context, state State, sequences []uint64) ([]Letter, error) {
	found, err := s.Select(ctx, sequences)
	if sequences == nil {
		sequences = slices.Collect(maps.Keys(found))
	}
	sorted := slices.Sorted(slices.Values(sequences))
	letters := []Letter{}
	for _, sequence := range slices.Compact(sorted) {
		letter := found[sequence].Letter
		if letter.State == state {
			letters = append(letters, letter)
		}
	}
	return letters, err
}
