package spicedb

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	v1 "github.com/authzed/authzed-go/proto/authzed/api/v1"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/tuple"
)

const (
	// loadTimeout also ends, on the server, the transaction of a writer that froze in the middle of a load.
	loadTimeout     = 30 * time.Second
	tuplesInMessage = 500
)

// Load adds tuples that are probably all new, with an import if it can. It is for a rebuild, and leaves the cursor at during.
func (w *Writer) Load(ctx context.Context, tuples []tuple.Update, during Cursor) error {
	_, err := w.Import(ctx, tuples, during)
	if errors.Is(err, ErrNotImported) {
		_, err = w.WritePieces(ctx, tuples, during, during)
	}
	return err
}

// Import is Write for any number of tuples that are all new, and is about twice as fast.
// After ErrNotImported nothing has changed, and the writer can go on.
//
// A bulk import takes no precondition, but it fails whole on one duplicate. So the cursor first announces it,
// and the import also creates the next cursor and a gate: a tuple named after the announcement. Whoever moves the cursor
// without knowing that the import is over creates the gate too. So only one of the two can commit.
func (w *Writer) Import(ctx context.Context, tuples []tuple.Update, next Cursor) (Revision, error) {
	before := w.cursor
	if !before.Exists() || before.Phase == InPieces {
		return "", ErrNotImported
	} else if _, err := w.write(ctx, nil, before, true); err != nil {
		return "", err
	}
	imported := w.successor(next, false)
	imported.nonce, imported.announcement = w.cursor.nonce, w.client.cursorTuple(w.cursor).Subject.ID
	if failure := w.importAll(ctx, tuples, imported); failure != nil {
		// Only these answers are SpiceDB's own, and so show that the import is over.
		code := status.Code(failure)
		w.rolledBack = code == codes.AlreadyExists || code == codes.InvalidArgument || code == codes.FailedPrecondition
		if _, err := w.Write(ctx, nil, before); err == nil {
			return "", fmt.Errorf("%w: %s", ErrNotImported, status.Convert(failure).Message())
		} else if !errors.Is(err, ErrFenced) {
			return "", err
		}
		// Either its answer was lost, or there is another writer. The next write's fence tells which.
	}
	w.cursor = imported
	return w.Write(ctx, nil, next)
}

func (c *Client) gate(cursor Cursor) tuple.Tuple {
	return tuple.Tuple{
		Resource: tuple.Object{Type: names.Cursor, ID: c.config.Name + "=gate"}, Relation: names.CursorRelation,
		Subject: tuple.Object{Type: names.Cursor, ID: cursor.nonce},
	}
}

func (w *Writer) importAll(ctx context.Context, tuples []tuple.Update, next Cursor) error {
	ctx, cancel := context.WithTimeout(ctx, loadTimeout)
	defer cancel()
	stream, err := w.client.permissions.ImportBulkRelationships(ctx)
	if err != nil {
		return err
	}
	// The gate goes first, so that no part of the stream can commit without it, and the cursor last.
	message := []*v1.Relationship{w.client.relationship(w.client.gate(w.cursor))}
	for i := 0; i <= len(tuples) && err == nil; i++ {
		if i == len(tuples) {
			message = append(message, w.client.relationship(w.client.cursorTuple(next)))
		} else if message = append(message, w.client.relationship(tuples[i].Tuple)); len(message) < tuplesInMessage {
			continue
		}
		err, message = stream.Send(&v1.ImportBulkRelationshipsRequest{Relationships: message}), nil
	}
	// A stream that the server has ended has its error in the answer. Any other must not be closed as if it were whole.
	if err != nil && !errors.Is(err, io.EOF) {
		return err
	}
	_, err = stream.CloseAndRecv()
	return err
}
