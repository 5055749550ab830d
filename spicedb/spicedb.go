// Package spicedb reads and writes one namespace of SpiceDB. Every write moves
// the cursor in the same transaction, so the position in the log and the tuples
// commit together, and a writer that has been replaced cannot write at all.
package spicedb

import store "github.com/relsync/relsync/internal/stores/spicedb"

type (
	// Config says how to reach SpiceDB, and which part of it is ours.
	Config = store.Config
	// Revision is a ZedToken. The empty one stands for the newest.
	Revision = store.Revision
	// Query is a permission question. A lookup leaves out the ID that it asks for.
	Query = store.Query
	// Cursor is the position in the log, stored as one tuple. The zero value means none.
	Cursor = store.Cursor
	// Phase says whether the tuples are exactly the result of a prefix of the log.
	Phase = store.Phase
)

// The phases.
const (
	Settled = store.Committed
	// InPieces means that an event too large for one write is partly written.
	InPieces = store.InPieces
	// Rebuilding means that a replay has begun to write and has not finished.
	Rebuilding = store.Rebuilding
)

// Classes of error, to match with errors.Is. Only ErrRefused is an event's fault.
var (
	ErrUnavailable = store.ErrUnavailable
	ErrKey         = store.ErrKey
	ErrSchema      = store.ErrSchema
	ErrFenced      = store.ErrFenced
	ErrTooLarge    = store.ErrTooLarge
	ErrRefused     = store.ErrRefused
	ErrNotImported = store.ErrNotImported
	ErrCycle       = store.ErrCycle
)
