package spicedb

import (
	"context"
	"errors"
	"time"

	v1 "github.com/authzed/authzed-go/proto/authzed/api/v1"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/relsync/relsync/internal/core/tuple"
)

const (
	writeTimeout = time.Minute
	// touchesAfterConflict is how many steps use touches, after a write has tried to create a tuple that exists.
	touchesAfterConflict = 64
)

// fencedRequest returns a write that requires the writer's cursor, replaces it with the next, and
// applies the updates.
func (w *Writer) fencedRequest(updates []tuple.Update, next Cursor) *v1.WriteRelationshipsRequest {
	c := w.client
	all := make([]*v1.RelationshipUpdate, 0, len(updates)+cursorUpdates)
	var fence []*v1.Precondition
	if w.cursor.Exists() {
		for _, old := range c.storedTuples(w.cursor) {
			fence = append(fence, c.mustExist(old))
			all = append(all, c.deletion(old))
		}
	} else {
		fence = append(fence, &v1.Precondition{Operation: v1.Precondition_OPERATION_MUST_NOT_MATCH, Filter: c.anyCursorFilter()})
	}
	all = append(all, w.updatesToEndImport()...)
	all = append(all, c.touch(c.cursorTuple(next)))
	for _, update := range updates {
		all = append(all, c.update(update))
	}
	// Creating is cheaper than touching, and nearly every tuple is new. After an announcement,
	// though, a conflict must mean the gate and nothing else.
	if w.cursor.kind == ordinary && next.Step > w.touchUntil {
		replaceOperation(all, v1.RelationshipUpdate_OPERATION_TOUCH, v1.RelationshipUpdate_OPERATION_CREATE)
	}
	return &v1.WriteRelationshipsRequest{Updates: all, OptionalPreconditions: fence}
}

func replaceOperation(updates []*v1.RelationshipUpdate, from, to v1.RelationshipUpdate_Operation) {
	for _, update := range updates {
		if update.Operation == from {
			update.Operation = to
		}
	}
}

// attempt sends a request that sets the cursor next, and moves the writer's cursor if it commits.
//
// A failed fence need not mean another writer. An earlier attempt, which would set the cursor
// pending, may have committed and lost its answer. That counts as success.
func (w *Writer) attempt(ctx context.Context, request *v1.WriteRelationshipsRequest, next, pending Cursor) (Revision, error) {
	committed := next
	revision, err := w.send(ctx, request)
	if errors.Is(err, ErrFenced) {
		committed = pending
		revision, err = w.confirmCommitted(ctx, pending)
	}
	if err != nil {
		return "", err
	}
	w.cursor = committed
	w.importRolledBack = false
	w.client.writes.Add(1)
	w.client.lastWrite.Store(newLastWrite(committed.Step, revision))
	return revision, nil
}

// send makes the call. If a tuple that it creates exists, it changes the request to touches, and
// makes the call again.
func (w *Writer) send(ctx context.Context, request *v1.WriteRelationshipsRequest) (Revision, error) {
	ctx, cancel := context.WithTimeout(ctx, writeTimeout)
	defer cancel()
	response, cause := w.client.permissions.WriteRelationships(ctx, request)
	if status.Code(cause) == codes.AlreadyExists {
		if w.cursor.kind == announcing {
			return "", ErrFenced // The gate exists.
		}
		// Where one tuple is not new, more are likely.
		w.touchUntil = w.cursor.Step + touchesAfterConflict
		replaceOperation(request.Updates, v1.RelationshipUpdate_OPERATION_CREATE, v1.RelationshipUpdate_OPERATION_TOUCH)
		response, cause = w.client.permissions.WriteRelationships(ctx, request)
	}
	err := w.client.classify(cause)
	if errors.Is(err, ErrTooLarge) {
		w.client.lowerCapacity(cause, len(request.Updates))
	}
	return Revision(response.GetWrittenAt().GetToken()), err
}

// confirmCommitted follows a failed fence. It returns ErrFenced unless SpiceDB has this very cursor.
func (w *Writer) confirmCommitted(ctx context.Context, cursor Cursor) (Revision, error) {
	// The failed fence shows that someone has made this step, so the read must not be older than that.
	w.client.NoteWrite(cursor.Step, "")
	_, revision, err := w.client.Newest(ctx)
	if err != nil {
		return "", err
	}
	found, err := w.client.ReadCursor(ctx, revision, cursor.Step)
	if err != nil {
		return "", err
	}
	if found != cursor {
		return "", ErrFenced
	}
	return revision, nil
}
