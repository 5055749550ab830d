// Package ledger is where the state lives: every record, page and dead letter, as of
// a checkpoint. It can be rebuilt from a snapshot and the log after that.
package ledger

// Version is the format of the ledger and the journal.
const Version = 2

// Entry is a key of the state, with its record and its revision. The record is nil if there is none.
type Entry struct {
	ID       string
	Record   []byte
	Revision uint64
}
