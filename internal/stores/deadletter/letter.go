package deadletter

import (
	"encoding/json"
	"fmt"
	"strconv"
	"time"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/outcome"
)

// version is the format of a stored letter.
const version = 1

// State says whether a letter still needs attention. It is empty for a message with no letter.
//
// A letter changes its state and is never deleted. Otherwise a worker
// that has been replaced, and is still writing, could create it again.
type State string

const (
	// Dead means that the letter waits for a retry or a drop.
	Dead State = "dead"
	// Resolved means that a retry or a replay got past the error. Result says what came of it.
	Resolved State = "resolved"
	// Dropped means that an operator gave the event up.
	Dropped State = "dropped"
	// Declined never needs attention. It holds the answer to an HTTP write that lost a race.
	Declined State = "declined"
)

// Letter says what became of one message of the log that did not apply.
type Letter struct {
	Sequence uint64         `json:"sequence"`
	Reason   outcome.Reason `json:"reason"`
	Error    string         `json:"error"`
	// Resource is the one that the event is about, and Type is that resource's type.
	Resource string `json:"resource"`
	Type     string `json:"type"`
	// Source is the producer, or the subject if the message names none.
	Source    string    `json:"source"`
	EventType string    `json:"event_type"`
	Time      time.Time `json:"time"`
	State     State     `json:"state"`
	Attempts  int       `json:"attempts"`
	// LastAttempt is the sequence of the message itself, or of its last marker.
	LastAttempt uint64          `json:"last_attempt"`
	Result      outcome.Outcome `json:"result,omitzero"`
	// By is who last retried or dropped it, and Note is the reason that they gave.
	By   string `json:"by,omitempty"`
	Note string `json:"note,omitempty"`
	// Revokes lists the tuples that the event would have revoked, and that still stand.
	// See also BanPrefix.
	Revokes []string `json:"revokes"`
	// RevokesOmitted counts those that did not fit in the list.
	RevokesOmitted int `json:"revokes_omitted,omitempty"`
	// HiddenRevocation says that the event may revoke access, but that relsync cannot tell whose.
	HiddenRevocation bool `json:"revokes_unknown,omitempty"`
	// PartlyApplied says that some of the event is in force, although it was rejected.
	PartlyApplied bool `json:"partly_applied,omitempty"`
	// AppliedBeforeRemap says that all of the event had applied until a remap rejected it.
	AppliedBeforeRemap bool `json:"once_applied,omitempty"`
	// RefusedAttempts lists the sequences of the attempts that SpiceDB refused.
	// A rebuild needs them, because the log alone cannot show that.
	RefusedAttempts []uint64 `json:"refused_attempts,omitempty"`
}

// BanPrefix marks an item of Revokes that is missing from SpiceDB, where the others are left in it.
// It is a tuple that narrows access, such as a ban, and the event would have added it.
const BanPrefix = "+"

// Revoking reports whether the letter leaves access standing that its event was meant to end.
func (l Letter) Revoking() bool {
	listsRevocations := len(l.Revokes)+l.RevokesOmitted > 0
	return l.State == Dead && (listsRevocations || l.HiddenRevocation)
}

// Key returns the key of a message's letter.
func Key(sequence uint64) string { return strconv.FormatUint(sequence, 10) }

type stored struct {
	Version int `json:"version"`
	Letter
}

// Encode returns the letter in its stored form. Equal letters give equal bytes in any time zone.
func (l Letter) Encode() []byte {
	l.Time = l.Time.UTC()
	if l.Revokes == nil {
		l.Revokes = []string{}
	}
	value, _ := json.Marshal(stored{Version: version, Letter: l})
	return value
}

// Decode is the inverse of Encode. An empty value gives a letter with no state.
// The key is only for the error.
func Decode(key string, value []byte) (Letter, error) {
	if len(value) == 0 {
		return Letter{}, nil
	}
	s := stored{Letter: Letter{Revokes: []string{}}}
	err := json.Unmarshal(value, &s)
	if s.Version > version {
		return Letter{}, fmt.Errorf("dead letter %s has format %d and this relsync reads %d: %w",
			key, s.Version, version, names.ErrNewerFormat)
	}
	if err != nil {
		return Letter{}, fmt.Errorf("dead letter %s is damaged: %w", key, err)
	}
	return s.Letter, nil
}
