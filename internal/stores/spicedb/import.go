package spicedb

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	v1 "github.com/authzed/authzed-go/proto/authzed/api/v1"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/relsync/relsync/internal/core/tuple"
)

const (
	// importTimeout also ends, on the server, the transaction of a writer that froze in the middle of
	// an import. Its successor's first write waits for that, so this is little more than the lease lasts.
	importTimeout    = 6 * time.Second
	tuplesPerMessage = 500
)

// MayImport reports whether the settings allow bulk imports.
func (c *Client) MayImport() bool { return !c.config.NoBulkImport }

// BulkCreateOrWrite adds tuples that are probably all new, with an import if it can. It is for a rebuild, and
// leaves the cursor at during.
func (w *Writer) BulkCreateOrWrite(ctx context.Context, tuples []tuple.Update, during Cursor) error {
	_, err := w.BulkCreate(ctx, tuples, during)
	if errors.Is(err, ErrNotImported) {
		_, err = w.WritePieces(ctx, tuples, during, during)
	}
	return err
}

// BulkCreate is Write for any number of tuples that are all new, and is about twice as fast.
// After ErrNotImported nothing has changed, and the writer can go on.
//
// A bulk import takes no precondition, so the cursor cannot fence it. But it fails entirely if one
// of its tuples exists, and that serves as a fence:
//
//  1. A fenced write announces the import in the cursor, and leaves the position as it is.
//  2. The import creates the tuples, the next cursor, and a gate: a tuple named after the announcement.
//  3. A fenced write deletes the announcement and the gate.
//
// A writer that finds the announcement alone creates the gate too, in its first write. So either
// that write or the import can commit, and never both.
func (w *Writer) BulkCreate(ctx context.Context, tuples []tuple.Update, next Cursor) (Revision, error) {
	before := w.cursor
	if !before.Exists() || before.Phase == InPieces || !w.client.MayImport() || w.importTimedOut {
		return "", ErrNotImported
	}
	if slices.ContainsFunc(tuples, func(u tuple.Update) bool { return u.Delete }) {
		return "", ErrNotImported
	}
	if _, err := w.writeWithRetries(ctx, nil, before, announcing); err != nil {
		return "", err
	}
	announcement := w.cursor
	imported := w.successor(next, ordinary)
	imported.nonce = announcement.nonce
	imported.announcementID = announcement.id()

	started := time.Now()
	if importErr := w.bulkImport(ctx, tuples, imported); importErr != nil {
		// The server can report the deadline under any code, and a moment early.
		tookTooLong := time.Since(started) > importTimeout*9/10
		w.importRolledBack = provesRollback(importErr)
		// Writing the old position again withdraws the announcement.
		_, err := w.Write(ctx, nil, before)
		if err == nil {
			w.importTimedOut = tookTooLong
			return "", fmt.Errorf("%w: %s", ErrNotImported, status.Convert(importErr).Message())
		}
		if !errors.Is(err, ErrFenced) {
			return "", err
		}
		// Either the import committed and lost its answer, or there is another writer. The next fence tells which.
	}
	w.cursor = imported
	return w.Write(ctx, nil, next)
}

// provesRollback reports whether an import's error is SpiceDB's own answer. After any other, such
// as a timeout, the import may still commit.
func provesRollback(err error) bool {
	code := status.Code(err)
	return code == codes.AlreadyExists || code == codes.InvalidArgument || code == codes.FailedPrecondition
}

// updatesToEndImport returns what the next write must do about an import. Usually that is nothing.
func (w *Writer) updatesToEndImport() []*v1.RelationshipUpdate {
	c := w.client
	switch {
	case w.cursor.announcementID != "":
		// The import has committed, and left its announcement and its gate behind.
		announcement := c.cursorTuple(w.cursor)
		announcement.Subject.ID = w.cursor.announcementID
		gate := c.gateTuple(w.cursor.nonce)
		return []*v1.RelationshipUpdate{c.deletion(announcement), c.deletion(gate)}
	case w.cursor.kind == announcing && !w.importRolledBack:
		// The import may be in flight, and the gate shuts it out. An import of version 1 has no
		// cursor in it, so it may have committed unseen, and its gate is only touched.
		gate := c.touch(c.gateTuple(w.cursor.nonce))
		if w.cursor.version > 1 {
			gate.Operation = v1.RelationshipUpdate_OPERATION_CREATE
		}
		return []*v1.RelationshipUpdate{gate}
	}
	return nil
}

// bulkImport makes the call, and returns gRPC's error as it is.
func (w *Writer) bulkImport(ctx context.Context, tuples []tuple.Update, next Cursor) error {
	ctx, cancel := context.WithTimeout(ctx, importTimeout)
	defer cancel()
	stream, err := w.client.permissions.ImportBulkRelationships(ctx)
	if err != nil {
		return err
	}
	err = w.sendTuples(stream, tuples, next)
	// EOF means that the server has ended the stream, and its answer says why. After any other
	// error the stream must not be closed, because that would commit a part of it.
	if err != nil && !errors.Is(err, io.EOF) {
		return err
	}
	_, err = stream.CloseAndRecv()
	return err
}

// sendTuples sends the gate first, so that no part of the stream can commit without it, and the cursor last.
func (w *Writer) sendTuples(stream v1.PermissionsService_ImportBulkRelationshipsClient, tuples []tuple.Update, next Cursor) error {
	c := w.client
	gate := c.gateTuple(w.cursor.nonce)
	message := []*v1.Relationship{c.relationship(gate)}
	for _, update := range tuples {
		message = append(message, c.relationship(update.Tuple))
		if len(message) < tuplesPerMessage {
			continue
		}
		if err := stream.Send(&v1.ImportBulkRelationshipsRequest{Relationships: message}); err != nil {
			return err
		}
		message = nil
	}
	cursor := c.cursorTuple(next)
	message = append(message, c.relationship(cursor))
	return stream.Send(&v1.ImportBulkRelationshipsRequest{Relationships: message})
}
