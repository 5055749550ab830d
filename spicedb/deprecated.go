package spicedb

import (
	"context"

	"github.com/relsync/relsync/internal/core/tuple"
	store "github.com/relsync/relsync/internal/stores/spicedb"
	"github.com/relsync/relsync/translator"
)

// A release exported these names for relsync's own use. They keep working, and relsync does not call them.

// NamespaceOf returns the namespace that has this deployment's cursor for a log, or "".
//
// Deprecated: It was exported for relsync's own use.
func (c *Client) NamespaceOf(ctx context.Context, log string) (string, error) {
	return c.current().NamespaceOf(ctx, log)
}

// Newest is ReadSchema, with a revision that includes the last write that the client has made or been told of.
//
// Deprecated: It was exported for relsync's own use.
func (c *Client) Newest(ctx context.Context) (string, Revision, error) {
	return c.current().Newest(ctx)
}

// NoteWrite tells the client of another's write, by the Step of its cursor, so that no read misses it.
// Give its revision only if it has just been made.
//
// Deprecated: It was exported for relsync's own use.
func (c *Client) NoteWrite(step uint64, at Revision) { c.current().NoteWrite(step, at) }

// ReadFirst is Read for at most a number of tuples, up to 1000, or for all if that is 0.
//
// Deprecated: It was exported for relsync's own use.
func (c *Client) ReadFirst(ctx context.Context, filter translator.Filter, limit uint32) ([]translator.Tuple, error) {
	tuples, err := c.current().ReadFirst(ctx, tuple.Filter(filter), limit)
	return publicTuples(tuples), err
}

// Prune deletes tuples that block a change of schema. It does not move the
// cursor, because no policy that fits the new schema can write them.
//
// Deprecated: It was exported for relsync's own use.
func (c *Client) Prune(ctx context.Context, tuples []translator.Tuple) error {
	converted := make([]tuple.Tuple, len(tuples))
	for i, t := range tuples {
		converted[i] = t.Internal()
	}
	return c.current().Prune(ctx, converted)
}

// LearnCapacity asks whether SpiceDB takes more than the usual in one write. It asks with a write that cannot succeed.
//
// Deprecated: It was exported for relsync's own use.
func (c *Client) LearnCapacity(ctx context.Context) { c.current().LearnCapacity(ctx) }

// Load adds tuples that are probably all new, with an import if it can. It is for a rebuild, and leaves the cursor at during.
//
// Deprecated: It was exported for relsync's own use.
func (w *Writer) Load(ctx context.Context, tuples []translator.Update, during Cursor) error {
	return w.current().BulkCreateOrWrite(ctx, internalUpdates(tuples), during)
}

// ContextProblem says what a caveat could not use of a question's context, if that is why it failed.
//
// Deprecated: It was exported for relsync's own use.
func ContextProblem(err error) string { return store.ContextProblem(err) }

// RevisionProblem reports whether a question failed because SpiceDB cannot use its token or its cursor.
//
// Deprecated: It was exported for relsync's own use.
func RevisionProblem(err error) bool { return store.RevisionProblem(err) }
