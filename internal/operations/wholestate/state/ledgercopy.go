package state

import (
	"bytes"
	"encoding/binary"

	"github.com/relsync/relsync/internal/stores/ledger"
	"github.com/relsync/relsync/internal/stores/scratch"
)

// LedgerCopy is the ledger as far as it has been read. It keeps each record's revision, which a
// write of that record must name.
type LedgerCopy struct {
	// space has each record after its revision.
	space *scratch.Space
	// revision is that of the last entry added, and added counts the entries.
	revision, added uint64
}

// NewLedgerCopy returns an empty copy, which it will keep in an empty space.
func NewLedgerCopy(space *scratch.Space) *LedgerCopy { return &LedgerCopy{space: space} }

// Add takes the next entry. Entries must come in the order of their revisions.
func (c *LedgerCopy) Add(entry ledger.Entry) error {
	c.revision = entry.Revision
	c.added++
	stored := make([]byte, 0, binary.MaxVarintLen32+len(entry.Record))
	stored = binary.AppendUvarint(stored, entry.Revision)
	return c.space.Set(entry.ID, append(stored, entry.Record...))
}

func splitRevision(stored []byte) (revision uint64, value []byte) {
	revision, size := binary.Uvarint(stored)
	return revision, stored[size:]
}

// Revision returns the highest revision that has been read.
func (c *LedgerCopy) Revision() uint64 { return c.revision }

// Added returns how many entries have been read.
func (c *LedgerCopy) Added() uint64 { return c.added }

// Flush makes the copy safe for several readers, until the next Add.
func (c *LedgerCopy) Flush() error { return c.space.Flush() }

// EachStale passes on the writes that turn the ledger into a state. Each has the revision that it
// replaces.
func (c *LedgerCopy) EachStale(s *State, each func(ledger.Entry) error) error {
	if s.RestsOnLedger() && s.top.IsEmpty() {
		return nil
	}
	return scratch.Join([]*scratch.Space{s.top, c.space}, scratch.Range{}, func(key string, values [][]byte) error {
		wanted := values[0]
		revision, stored := splitRevision(values[1])
		untouched := wanted == nil && s.RestsOnLedger()
		if untouched || bytes.Equal(wanted, stored) {
			return nil
		}
		return each(ledger.Entry{ID: key, Record: bytes.Clone(wanted), Revision: revision})
	})
}
