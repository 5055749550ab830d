package spicedb

import (
	"context"
	"errors"
	"strings"

	v1 "github.com/authzed/authzed-go/proto/authzed/api/v1"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/tuple"
)

// A backup of SpiceDB holds the cursor of its time. If it is loaded into a SpiceDB that is in use, there
// are several cursors, and the tuples are a mix that belongs to none. They then read as one cursor in the
// phase Rebuilding. A writer that takes that over requires and deletes them all, so it is the only writer
// again, and its rebuild removes what the backup brought back.

// HasStrays reports whether SpiceDB holds other cursors beside this one.
func (c Cursor) HasStrays() bool { return c.allStored != "" }

// ReadEveryCursor is ReadCursor, but finds the strays on every page. It is slow on a datastore that has
// kept many deleted cursors.
func (c *Client) ReadEveryCursor(ctx context.Context, at Revision) (Cursor, error) {
	return c.readCursor(ctx, at, c.anyCursorFilter())
}

// mergeCursors returns one cursor for several tuples. It has the position of the newest.
func mergeCursors(tuples []tuple.Tuple) (Cursor, error) {
	var newest Cursor
	var lastStep uint64
	var stored []string
	announcements := map[string]Cursor{}
	imported := map[string]bool{}
	for _, t := range tuples {
		stored = append(stored, t.Resource.ID, t.Subject.ID)
		cursor, err := parseCursor(t.Subject.ID)
		if errors.Is(err, names.ErrNewerFormat) {
			return Cursor{}, err
		}
		if err != nil {
			continue // A damaged one is only deleted.
		}
		lastStep = max(lastStep, cursor.Step)
		if !newest.Exists() || cursor.Time > newest.Time {
			newest = cursor
		}
		if cursor.kind == announcing {
			announcements[cursor.nonce] = cursor
		} else {
			imported[cursor.nonce] = true
		}
	}
	if !newest.Exists() {
		return parseCursor(tuples[0].Subject.ID)
	}

	newest.Phase = Rebuilding
	newest.Step = lastStep
	newest.allStored = strings.Join(stored, " ")
	newest.kind = ordinary
	// An import that is in flight must be shut out, as it is when its announcement stands alone.
	for nonce := range announcements {
		if !imported[nonce] {
			newest.kind = announcing
			newest.nonce = nonce
		}
	}
	return newest, nil
}

// storedTuples returns the tuples that a write must find, and deletes, to replace a cursor.
func (c *Client) storedTuples(cursor Cursor) []tuple.Tuple {
	if !cursor.HasStrays() {
		return []tuple.Tuple{c.cursorTuple(cursor)}
	}
	var tuples []tuple.Tuple
	ids := strings.Fields(cursor.allStored)
	for i := 0; i < len(ids); i += 2 {
		tuples = append(tuples, tuple.Tuple{
			Resource: tuple.Object{Type: names.Cursor, ID: ids[i]},
			Relation: names.CursorRelation,
			Subject:  tuple.Object{Type: names.Cursor, ID: ids[i+1]},
		})
	}
	return tuples
}

// mustExist returns the precondition that SpiceDB has a tuple.
func (c *Client) mustExist(t tuple.Tuple) *v1.Precondition {
	filter := tuple.Filter{Resource: t.Resource, Relation: t.Relation, Subject: t.Subject}
	return &v1.Precondition{Operation: v1.Precondition_OPERATION_MUST_MATCH, Filter: c.filter(filter)}
}

// RemoveStrays deletes every cursor but the writer's, which it leaves in the phase Rebuilding if there
// were any.
func (w *Writer) RemoveStrays(ctx context.Context) error {
	found, err := w.client.ReadEveryCursor(ctx, "")
	if err != nil || !found.HasStrays() {
		return err
	}
	if !strings.Contains(found.allStored, w.cursor.id()) {
		return ErrFenced
	}
	next := w.cursor
	next.Phase = Rebuilding
	w.cursor = found
	_, err = w.Write(ctx, nil, next)
	return err
}
