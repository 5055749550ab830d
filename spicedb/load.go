package spicedb

import (
	"context"
	"time"

	v1 "github.com/authzed/authzed-go/proto/authzed/api/v1"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/translator"
)

const (
	// loadTimeout also ends, on the server, the transaction of a writer that froze in the middle of a load.
	loadTimeout     = 30 * time.Second
	tuplesInMessage = 500
)

// Load adds tuples that are probably all new, with a bulk import, which is three
// times as fast as a write. It is for a rebuild, and leaves the cursor at during.
//
// An import takes no precondition, but it fails whole on one duplicate. So it
// also creates a gate: a tuple named after the cursor that announces the load.
// Whoever moves that cursor, without knowing that the import is over, creates
// the gate too, and the import can then never commit.
func (w *Writer) Load(ctx context.Context, tuples []translator.Update, during Cursor) error {
	if _, err := w.write(ctx, nil, during, true); err != nil {
		return err
	}
	w.loaded = w.importAll(ctx, tuples) == nil
	if w.loaded {
		tuples = nil
	} else if _, err := w.Write(ctx, nil, during); err != nil {
		return err
	}
	_, err := w.WritePieces(ctx, tuples, during, during)
	return err
}

func (c *Client) gate(cursor Cursor) translator.Tuple {
	return translator.Tuple{
		Resource: translator.Object{Type: names.Cursor, ID: c.config.Name + "=gate"}, Relation: names.CursorRelation,
		Subject: translator.Object{Type: names.Cursor, ID: cursor.nonce},
	}
}

func (w *Writer) importAll(ctx context.Context, tuples []translator.Update) error {
	ctx, cancel := context.WithTimeout(ctx, loadTimeout)
	defer cancel()
	stream, err := w.client.permissions.ImportBulkRelationships(ctx)
	if err != nil {
		return err
	}
	// The gate goes first, so that no part of the stream can commit without it.
	message := []*v1.Relationship{w.client.relationship(w.client.gate(w.cursor))}
	for i, tuple := range tuples {
		if message = append(message, w.client.relationship(tuple.Tuple)); len(message) < tuplesInMessage && i < len(tuples)-1 {
			continue
		}
		if err := stream.Send(&v1.ImportBulkRelationshipsRequest{Relationships: message}); err != nil {
			return err
		}
		message = nil
	}
	_, err = stream.CloseAndRecv()
	return err
}
