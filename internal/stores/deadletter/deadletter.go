// Package deadletter keeps track of the events that could not be applied.
// The letters are part of the state. This bucket mirrors them, for those who only list them.
package deadletter

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/outcome"
	"github.com/relsync/relsync/internal/stores/stream"
)

const version = 1

// State says whether a letter still needs attention.
type State string

// The states. A letter is never deleted, so that a stale worker cannot make it again.
const (
	Dead State = "dead"
	// Resolved means that a retry or a replay got past the error. Result says what came of it.
	Resolved State = "resolved"
	Dropped  State = "dropped"
	// Declined is no dead letter. It holds the answer to an HTTP write that lost a race.
	Declined State = "declined"
)

// Letter is the fate of one message of the log.
type Letter struct {
	Sequence uint64         `json:"sequence"`
	Reason   outcome.Reason `json:"reason"`
	Error    string         `json:"error"`
	Resource string         `json:"resource"`
	Type     string         `json:"type"`
	// Source is the producer, or the subject if the message names none.
	Source    string    `json:"source"`
	EventType string    `json:"event_type"`
	Time      time.Time `json:"time"`
	State     State     `json:"state"`
	Attempts  int       `json:"attempts"`
	// LastAttempt is the sequence of the message itself, or of its last marker.
	LastAttempt uint64          `json:"last_attempt"`
	Result      outcome.Outcome `json:"result,omitzero"`
	// By is who last retried or dropped it, and Note what they said of that.
	By   string `json:"by,omitempty"`
	Note string `json:"note,omitempty"`
	// Revokes lists the tuples that the event would have revoked and that still stand, and Omitted counts more of them.
	Revokes        []string `json:"revokes"`
	RevokesOmitted int      `json:"revokes_omitted,omitempty"`
	// Blind marks a revocation that does not say what it revokes.
	HiddenRevocation bool `json:"revokes_unknown,omitempty"`
	// Partly says that some of the event has applied, and OnceApplied that all of it had before a remap.
	PartlyApplied      bool `json:"partly_applied,omitempty"`
	AppliedBeforeRemap bool `json:"once_applied,omitempty"`
	// Refused lists the attempts that SpiceDB refused, which the log alone cannot show.
	RefusedAttempts []uint64 `json:"refused_attempts,omitempty"`
}

// Ban starts an entry of Revokes for a tuple that narrows access, and that the event would have added.
const BanPrefix = "+"

// Revoking reports whether the letter leaves access standing that its event was meant to end.
func (l Letter) Revoking() bool {
	return l.State == Dead && (len(l.Revokes)+l.RevokesOmitted > 0 || l.HiddenRevocation)
}

type stored struct {
	Version int `json:"version"`
	Letter
}

// Store is the bucket of letters.
type Store struct {
	*stream.Bucket
}

// Open opens a deployment's store, and creates it if it is missing.
func Open(ctx context.Context, js jetstream.JetStream, deployment string, how stream.OpenOptions) (*Store, error) {
	bucket, err := stream.EnsureBucket(ctx, js, deployment+"_DEADLETTERS", "relsync: events that could not be applied", 0, how)
	return &Store{bucket}, err
}

// Key returns the key of a message's letter.
func Key(sequence uint64) string { return strconv.FormatUint(sequence, 10) }

// Encode returns the letter in its stored form.
func (l Letter) Encode() []byte {
	if l.Time = l.Time.UTC(); l.Revokes == nil {
		l.Revokes = []string{}
	}
	value, _ := json.Marshal(stored{version, l})
	return value
}

// Decode is the inverse of Encode. An empty value gives a letter with no state.
func Decode(key string, value []byte) (Letter, error) {
	s := stored{Letter: Letter{Revokes: []string{}}}
	if len(value) == 0 {
		return Letter{}, nil
	}
	if err := json.Unmarshal(value, &s); s.Version > version {
		return Letter{}, fmt.Errorf("dead letter %s has format %d and this relsync reads %d: %w", key, s.Version, version, names.ErrNewerFormat)
	} else if err != nil {
		return Letter{}, fmt.Errorf("dead letter %s is damaged: %w", key, err)
	}
	return s.Letter, nil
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
