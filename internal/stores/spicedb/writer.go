package spicedb

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"

	"github.com/relsync/relsync/internal/core/schema"
	"github.com/relsync/relsync/internal/core/tuple"
)

const (
	// deletesPerPiece is small because Postgres takes longer for each delete, the more a write has.
	deletesPerPiece = 100
	nonceLength     = 12
)

// Writer writes tuples for as long as nobody else moves the cursor.
// It is not safe for concurrent use.
type Writer struct {
	// OnRetry, if set, hears of each failure that is retried.
	OnRetry func(error)

	client *Client
	// cursor is what the next write expects to find.
	cursor Cursor
	// schema is SpiceDB's as last read. It is empty until the first delete.
	schema schema.Schema
	// importRolledBack says that the import which the cursor announces has failed, so it needs no gate.
	importRolledBack bool
	// importTimedOut says that the database is too slow for imports, so the writer tries no more.
	importTimedOut bool
	// touchUntil is the last step whose write touches tuples in place of creating them.
	touchUntil uint64
}

// NewWriter returns a writer that expects to find this cursor.
func (c *Client) NewWriter(expected Cursor) *Writer {
	return &Writer{client: c, cursor: expected}
}

// Use makes later writes go under another client's naming. Both clients must come from one Dial.
func (w *Writer) Use(client *Client) { w.client = client }

// Cursor returns the cursor as last written.
func (w *Writer) Cursor() Cursor { return w.cursor }

// Write commits updates and the next cursor in one transaction. After an error
// other than ErrTooLarge and ErrRefused, the write may or may not have happened.
func (w *Writer) Write(ctx context.Context, updates []tuple.Update, next Cursor) (Revision, error) {
	updates, err := w.withoutImpossibleDeletes(ctx, updates)
	if err != nil {
		return "", err
	}
	// Capacity leaves no room to end an import or to delete stray cursors, so that gets a write of its own.
	mustCleanUp := len(w.updatesToEndImport()) > 0 || w.cursor.HasStrays()
	if len(updates) > 0 && mustCleanUp {
		if _, err := w.writeWithRetries(ctx, nil, w.cursor, ordinary); err != nil {
			return "", err
		}
	}
	return w.writeWithRetries(ctx, updates, next, ordinary)
}

// WritePieces writes any number of updates, in order, each piece under the
// cursor during. The last piece, which may be the only one, sets the cursor next.
func (w *Writer) WritePieces(ctx context.Context, updates []tuple.Update, during, next Cursor) (Revision, error) {
	for {
		size := pieceSize(updates, w.client.Capacity())
		isLast := size == len(updates)
		cursor := during
		if isLast {
			cursor = next
		}
		revision, err := w.Write(ctx, updates[:size], cursor)
		if errors.Is(err, ErrTooLarge) && w.client.Capacity() < size {
			continue // The failure has lowered the capacity, so a smaller piece may fit.
		}
		if err != nil || isLast {
			return revision, err
		}
		updates = updates[size:]
	}
}

// pieceSize returns how many of the updates go in the next write. Deletes are sorted near the front, so
// if updates[n] is a delete, about n deletes come before it. That saves counting them.
func pieceSize(updates []tuple.Update, capacity int) int {
	hasManyDeletes := len(updates) > defaultUpdateLimit && updates[defaultUpdateLimit].Delete
	if len(updates) <= capacity && !hasManyDeletes {
		return len(updates)
	}
	// At least one update is left for the last piece, which sets the next cursor.
	size := min(len(updates)-1, capacity)
	if size > deletesPerPiece && updates[deletesPerPiece].Delete {
		return deletesPerPiece
	}
	return size
}

// successor fills in the parts of a cursor that make it the one after the writer's.
func (w *Writer) successor(next Cursor, kind cursorKind) Cursor {
	next.Step = w.cursor.Step + 1
	next.version = cursorVersion
	next.nonce = rand.Text()[:nonceLength]
	next.kind = kind
	next.announcementID = ""
	next.allStored = ""
	// An announcement shares its page with the cursor that follows, so that one read finds both.
	isLastOnPage := (next.Step+1)%stepsPerPage == 0
	if kind == announcing && isLastOnPage {
		next.Step++
	}
	return next
}

// withoutImpossibleDeletes drops deletes of tuples that the schema no longer
// allows. None can exist, and SpiceDB would fail the whole write for them.
func (w *Writer) withoutImpossibleDeletes(ctx context.Context, updates []tuple.Update) ([]tuple.Update, error) {
	if !slices.ContainsFunc(updates, w.isImpossibleDelete) {
		return updates, nil
	}
	// The writer's copy of the schema may be out of date, and a delete that is wrongly dropped leaves access standing.
	var err error
	w.schema, err = w.client.Schema(ctx)
	if err != nil {
		return nil, fmt.Errorf("reading the schema: %w", err)
	}
	return slices.DeleteFunc(slices.Clone(updates), w.isImpossibleDelete), nil
}

func (w *Writer) isImpossibleDelete(update tuple.Update) bool {
	return update.Delete && !w.schema.Allows(w.client.Namespace(), update.Tuple)
}
