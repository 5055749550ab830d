package spicedb

import (
	"context"

	"github.com/relsync/relsync/internal/core/tuple"
	store "github.com/relsync/relsync/internal/stores/spicedb"
	"github.com/relsync/relsync/translator"
)

// Writer writes tuples for as long as nobody else moves the cursor. It is not safe for concurrent use.
type Writer struct {
	// OnRetry, if set, hears of each failure that is retried.
	OnRetry func(error)

	client *Client
	writer *store.Writer
}

// NewWriter returns a writer that expects to find this cursor.
func (c *Client) NewWriter(expected Cursor) *Writer {
	w := &Writer{client: c, writer: c.current().NewWriter(expected)}
	w.writer.OnRetry = w.reportRetry
	return w
}

// reportRetry reads OnRetry each time, because the caller sets it after NewWriter.
func (w *Writer) reportRetry(err error) {
	if w.OnRetry != nil {
		w.OnRetry(err)
	}
}

// current returns the internal writer for one call. It has the client's present naming, which a
// worker may have changed since NewWriter.
func (w *Writer) current() *store.Writer {
	w.writer.Use(w.client.current())
	return w.writer
}

// Capacity returns how many updates fit in one write. It changes when SpiceDB says so.
func (c *Client) Capacity() int { return c.current().Capacity() }

// Cursor returns the cursor as last written.
func (w *Writer) Cursor() Cursor { return w.writer.Cursor() }

// Write commits updates and the next cursor in one transaction. After an error
// other than ErrTooLarge and ErrRefused, the write may or may not have happened.
func (w *Writer) Write(ctx context.Context, updates []translator.Update, next Cursor) (Revision, error) {
	return w.current().Write(ctx, internalUpdates(updates), next)
}

// WritePieces is Write for any number of updates. Each write but the last leaves the cursor at during.
func (w *Writer) WritePieces(ctx context.Context, updates []translator.Update, during, next Cursor) (Revision, error) {
	return w.current().WritePieces(ctx, internalUpdates(updates), during, next)
}

// Import is Write for any number of tuples that are all new, and is about twice as fast.
// After ErrNotImported nothing has changed, and the writer can go on.
func (w *Writer) Import(ctx context.Context, tuples []translator.Update, next Cursor) (Revision, error) {
	return w.current().BulkCreate(ctx, internalUpdates(tuples), next)
}

func internalUpdates(updates []translator.Update) []tuple.Update {
	converted := make([]tuple.Update, len(updates))
	for i, u := range updates {
		converted[i] = tuple.Update{Tuple: u.Internal(), Delete: u.Delete}
	}
	return converted
}
