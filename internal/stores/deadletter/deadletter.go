// Package deadletter keeps track of the events that could not be applied.
// The letters are part of the state. This bucket mirrors them, for those who only list them.
package deadletter

import (
	"encoding/json"
	"fmt"
	"strconv"
	"time"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/outcome"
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
