package spicedb

import (
	"fmt"
	"strings"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/tuple"
)

const (
	cursorVersion = 2
	// cursorFormat has the fields that both versions share. Version 2 may add the Policy at the end.
	// They are stored with slashes between them, but Sscanf needs spaces.
	cursorFormat = "v%d %s %d %d %s %s %d %s"
	cursorFields = 8
	// stepsPerPage is how many writes share one cursor resource. SQL datastores keep
	// deleted rows for a day, and a read by resource goes through all of them.
	stepsPerPage = 1024
)

// Phase says whether the tuples are exactly the result of a prefix of the log.
type Phase string

// The phases.
const (
	// Committed means that they are. The ledger may still be behind.
	Committed Phase = "settled"
	// InPieces means that an event too large for one write is partly written.
	InPieces Phase = "pieces"
	// Rebuilding means that a rebuild has begun to write and has not finished.
	Rebuilding Phase = "rebuilding"
)

// A cursor that announces an import is stored with one of these in place of its phase.
const (
	announcingWhileCommitted  Phase = "importing"
	announcingWhileRebuilding Phase = "loading"
)

// cursorKind says whether a cursor announces a bulk import. Writer.BulkCreate explains why one would.
type cursorKind uint8

const (
	ordinary cursorKind = iota
	// announcing means that an import may be in flight.
	announcing
)

// Cursor is the position in the log, stored as one tuple. The zero value means none.
type Cursor struct {
	// Log identifies the log. Time is when it received the message at Sequence,
	// in Unix nanoseconds, which tells a log from a copy with other content.
	Log      string
	Sequence uint64
	Time     int64
	// Batch names the journal entry of the last write.
	Batch string
	Phase Phase
	// Step counts writes. The Writer sets it.
	Step uint64
	// Policy names the policy in force, for processes that cannot reach the log. It is empty until
	// the first relsync policy apply.
	Policy string

	version int
	// nonce is random, so that a writer can tell its own write from an equal one by another.
	nonce string
	kind  cursorKind
	// announcementID is set if an import created this cursor. An import cannot delete, so the
	// cursor that announced it is still stored, under this ID.
	announcementID string
	// allStored is set if SpiceDB holds several cursors. It has the two IDs of each, with spaces between.
	allStored string
}

// Exists reports whether there is a cursor.
func (c Cursor) Exists() bool { return c.Log != "" }

// id returns the ID of the subject in the cursor's tuple.
func (c Cursor) id() string {
	fields := fmt.Sprintf(cursorFormat, c.version, c.Log, c.Sequence, c.Time, c.Batch, c.storedPhase(), c.Step, c.nonce)
	fields = strings.TrimSpace(fields + " " + c.Policy)
	return strings.ReplaceAll(fields, " ", "/")
}

func (c Cursor) storedPhase() Phase {
	switch {
	case c.kind == ordinary:
		return c.Phase
	case c.Phase == Committed:
		return announcingWhileCommitted
	case c.Phase == Rebuilding:
		return announcingWhileRebuilding
	}
	return "" // No import begins in another phase.
}

// parseCursor is the inverse of Cursor.id.
func parseCursor(id string) (Cursor, error) {
	parts := strings.Split(id, "/")
	if parts[0] != "v1" && parts[0] != "v2" {
		return Cursor{}, fmt.Errorf("the cursor in SpiceDB has format %q and this relsync reads v%d: %w",
			parts[0], cursorVersion, names.ErrNewerFormat)
	}
	var c Cursor
	fields := strings.Join(parts, " ")
	_, err := fmt.Sscanf(fields, cursorFormat, &c.version, &c.Log, &c.Sequence, &c.Time, &c.Batch, &c.Phase, &c.Step, &c.nonce)
	if err != nil {
		return Cursor{}, fmt.Errorf("the cursor in SpiceDB, %q, is damaged; delete that tuple and relsync rebuilds it: %w", id, err)
	}
	if len(parts) > cursorFields {
		c.Policy = parts[cursorFields]
	}
	switch c.Phase {
	case announcingWhileCommitted:
		c.Phase = Committed
		c.kind = announcing
	case announcingWhileRebuilding:
		c.Phase = Rebuilding
		c.kind = announcing
	}
	return c, nil
}

// cursorPage returns the resource that holds the cursor of a step.
func (c *Client) cursorPage(step uint64) tuple.Object {
	return tuple.Object{Type: names.Cursor, ID: fmt.Sprintf("%s/%d", c.config.Name, step/stepsPerPage)}
}

func (c *Client) cursorTuple(cursor Cursor) tuple.Tuple {
	return tuple.Tuple{
		Resource: c.cursorPage(cursor.Step),
		Relation: names.CursorRelation,
		Subject:  tuple.Object{Type: names.Cursor, ID: cursor.id()},
	}
}

// gateTuple returns the gate of the import whose announcement has this nonce. See Writer.BulkCreate.
func (c *Client) gateTuple(nonce string) tuple.Tuple {
	return tuple.Tuple{
		Resource: tuple.Object{Type: names.Cursor, ID: c.config.Name + "=gate"},
		Relation: names.CursorRelation,
		Subject:  tuple.Object{Type: names.Cursor, ID: nonce},
	}
}
