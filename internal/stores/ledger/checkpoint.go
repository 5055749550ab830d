package ledger

import (
	"maps"

	"github.com/relsync/relsync/internal/stores/eventlog"
	"github.com/relsync/relsync/internal/stores/policylog"
)

// Checkpoint says how far the ledger and the dead letters are complete.
// It is written after them. The zero value means none.
type Checkpoint struct {
	Version int `json:"version"`
	eventlog.Progress
	// Batch and Step are those of the cursor, and Token is SpiceDB's revision, after that position.
	Batch string `json:"batch"`
	Step  uint64 `json:"step"`
	Token string `json:"token"`
	// LetterStore identifies the bucket that holds the DeadLetters.
	LetterStore string `json:"letter_store"`
	DeadLetters int    `json:"dead_letters"`
	// LastLetter is the highest sequence that has a letter.
	LastLetter uint64 `json:"last_letter"`
	// Revoking counts the dead letters that leave access standing.
	Revoking int `json:"revoking"`
	// Policy is the one in force at this position.
	Policy policylog.Ref `json:"policy"`
	// Remapped is the sequence of the last remap, and Upgraded the last that format 1 decided.
	RemappedAt uint64 `json:"remapped,omitempty"`
	UpgradedAt uint64 `json:"upgraded,omitempty"`
	// Rebuilding says that a replay is rewriting the records, and Redoing that some may be ahead of this position.
	Rebuilding   bool `json:"rebuilding,omitempty"`
	RecordsAhead bool `json:"redoing,omitempty"`

	Revision uint64 `json:"-"`
}

// Exists reports whether there is a checkpoint.
func (c Checkpoint) Exists() bool { return c.Log != "" }

// Next returns a copy that can be advanced.
func (c Checkpoint) Clone() Checkpoint {
	c.Sources = maps.Clone(c.Sources)
	return c
}
