package ledger

import (
	"encoding/json"
	"fmt"
	"maps"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/stores/eventlog"
	"github.com/relsync/relsync/internal/stores/policylog"
)

// Version is the format of the ledger and the journal. Format 2 differs only in its checkpoint, which
// lacks what shows a stray write. So it needs no conversion, and becomes this format at its next write.
const Version = 3

// Checkpoint is the position in the log up to which the ledger and the dead letters are complete.
// It is written after them, so they are never behind it. The zero value means that there is none.
type Checkpoint struct {
	Version int `json:"version"`
	eventlog.Progress
	// Batch and Step are what the cursor in SpiceDB held at this position.
	Batch string `json:"batch"`
	Step  uint64 `json:"step"`
	// Token is a revision of SpiceDB that has everything up to this position.
	Token string `json:"token"`
	LetterMirror
	// DeadLetters counts the letters that still need attention.
	DeadLetters int `json:"dead_letters"`
	// LastLetter is the highest sequence that has a letter.
	LastLetter uint64 `json:"last_letter"`
	// Revoking counts the dead letters whose events should have revoked access that still stands.
	Revoking int `json:"revoking"`
	// Policy is the one in force at this position.
	Policy policylog.Ref `json:"policy"`
	// RemappedAt is the sequence of the last remap, or 0.
	RemappedAt uint64 `json:"remapped,omitempty"`
	// UpgradedAt is the last sequence that a release with format 1 applied, or 0.
	UpgradedAt uint64 `json:"upgraded,omitempty"`
	// Rebuilding says that a replay is rewriting the records, so none of them can be trusted.
	Rebuilding bool `json:"rebuilding,omitempty"`
	// RecordsAhead says that a recovery has begun to copy batches from the
	// journal, so some records may already be past this position.
	RecordsAhead bool `json:"redoing,omitempty"`
	// LedgerStore is the ID of the bucket that the checkpoint was written to.
	LedgerStore string `json:"ledger_store,omitempty"`
	// Checked is the revision up to which the ledger is known to have no stray write. See strays.go.
	Checked uint64 `json:"checked,omitempty"`

	// Revision is that of the stored checkpoint, as in an Entry.
	Revision uint64 `json:"-"`
}

// Exists reports whether there is a checkpoint.
func (c Checkpoint) Exists() bool { return c.Log != "" }

// IsFormat1 reports whether the records are as the first release stored them, and must be converted.
func (c Checkpoint) IsFormat1() bool { return c.Version < 2 }

// Clone returns a copy that can be advanced without changing the original.
func (c Checkpoint) Clone() Checkpoint {
	c.Sources = maps.Clone(c.Sources)
	return c
}

// decodeCheckpoint takes a value that is missing or damaged for no checkpoint, so that the ledger
// is rebuilt. The revision is kept in either case, because the next write has to expect it.
func decodeCheckpoint(value []byte, revision uint64) (Checkpoint, error) {
	var c Checkpoint
	err := json.Unmarshal(value, &c)
	if c.Version > Version {
		return Checkpoint{}, fmt.Errorf("the ledger has format %d and this relsync reads %d: %w",
			c.Version, Version, names.ErrNewerFormat)
	}
	if err != nil {
		c = Checkpoint{}
	}
	c.Revision = revision
	// An earlier format is taken on trust. A bucket that was copied can have lower revisions than it had.
	if c.Version < Version || c.Checked > revision {
		c.Checked = revision
	}
	return c, nil
}
