package spicedb

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"time"

	v1 "github.com/authzed/authzed-go/proto/authzed/api/v1"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/relsync/relsync/internal/core/schema"
	"github.com/relsync/relsync/internal/core/tuple"
)

const (
	// cursorUpdates is the room that the cursor takes in every write.
	cursorUpdates = 2
	// deletesPerPiece is small because Postgres takes longer for each delete, the more a write has.
	deletesPerPiece      = 100
	touchesAfterConflict = 64
	writeTimeout         = time.Minute
	// patience is how long a write is retried before the caller hears of the outage.
	patience = 3 * time.Second
	// witnessesToRefuse is how many writes of the cursor alone must succeed, each just after a write has failed.
	witnessesToRefuse = 4
)

// Writer writes tuples for as long as nobody else moves the cursor.
// It is not safe for concurrent use.
type Writer struct {
	// OnRetry, if set, hears of each failure that is retried.
	OnRetry func(error)

	client *Client
	cursor Cursor
	schema schema.Schema
	// rolledBack says that the import which the cursor announces has failed, so it needs no gate.
	rolledBack bool
	// touchUntil is the step up to which writes do not try to create.
	touchUntil uint64
}

// NewWriter returns a writer that expects to find this cursor.
func (c *Client) NewWriter(expected Cursor) *Writer {
	return &Writer{client: c, cursor: expected}
}

// Capacity returns how many updates fit in one write. It changes when SpiceDB says so.
func (c *Client) Capacity() int { return int(c.updateLimit.Load()) - cursorUpdates }

// LearnCapacity asks whether SpiceDB takes more than the usual in one write. It asks with a write that cannot succeed.
func (c *Client) LearnCapacity(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	_, err := c.permissions.WriteRelationships(ctx, &v1.WriteRelationshipsRequest{
		Updates: slices.Repeat([]*v1.RelationshipUpdate{c.update(tuple.Update{Tuple: c.gate(Cursor{nonce: "probe"}), Delete: true})}, largestUpdateLimit),
	})
	limit, _ := strconv.Atoi(errorInfo(err).GetMetadata()["maximum_updates_allowed"])
	if errorInfo(err).GetReason() == v1.ErrorReason_ERROR_REASON_UPDATES_ON_SAME_RELATIONSHIP.String() {
		limit = largestUpdateLimit
	}
	if limit > defaultUpdateLimit {
		c.updateLimit.CompareAndSwap(defaultUpdateLimit, int64(limit))
	}
}

// Cursor returns the cursor as last written.
func (w *Writer) Cursor() Cursor { return w.cursor }

// Write commits updates and the next cursor in one transaction. After an error
// other than ErrTooLarge and ErrRefused, the write may or may not have happened.
func (w *Writer) Write(ctx context.Context, updates []tuple.Update, next Cursor) (Revision, error) {
	return w.write(ctx, updates, next, false)
}

func (w *Writer) write(ctx context.Context, updates []tuple.Update, next Cursor, loading bool) (Revision, error) {
	updates, err := w.withoutImpossibleDeletes(ctx, updates)
	if err != nil {
		return "", err
	}
	next = w.successor(next, loading)
	request := w.request(updates, next)
	var firstFailure time.Time
	for delay, failures, witnesses := 5*time.Millisecond, 0, 0; ; delay = min(2*delay, 500*time.Millisecond) {
		revision, err := w.try(ctx, request, next, next)
		if err == nil || errors.Is(err, ErrFenced) || errors.Is(err, ErrTooLarge) || errors.Is(err, ErrRefused) || ctx.Err() != nil {
			return revision, err
		}
		if failures++; failures == 1 {
			firstFailure = time.Now()
		}
		// Only a write of the cursor alone tells an outage from updates that SpiceDB cannot take.
		if len(updates) > 0 && w.cursor.Exists() && (failures > 2 || !errors.Is(err, ErrUnavailable)) {
			same := w.successor(w.cursor, false)
			switch revision, probeErr := w.try(ctx, w.request(nil, same), same, next); {
			case w.cursor == next:
				return revision, nil
			case errors.Is(probeErr, ErrFenced):
				return "", probeErr
			case probeErr != nil:
				witnesses = 0
			case witnesses+1 == witnessesToRefuse:
				return "", refusal(err)
			default:
				next, witnesses = w.successor(next, loading), witnesses+1
				request = w.request(updates, next)
			}
		}
		if witnesses == 0 && (!errors.Is(err, ErrUnavailable) || time.Since(firstFailure) > patience) {
			return "", err
		}
		if w.OnRetry != nil {
			w.OnRetry(err)
		}
		select {
		case <-time.After(delay):
		case <-ctx.Done():
			return "", err
		}
	}
}

func (w *Writer) successor(next Cursor, loading bool) Cursor {
	next.Step, next.version, next.nonce, next.loading = w.cursor.Step+1, cursorVersion, rand.Text()[:12], loading
	// An announcement shares its page with the cursor that follows, so that one read finds both.
	if next.announcement = ""; loading && (next.Step+1)%pageSize == 0 {
		next.Step++
	}
	return next
}

// try sends a request that sets the cursor next. An earlier one, whose answer was lost, may have set pending.
func (w *Writer) try(ctx context.Context, request *v1.WriteRelationshipsRequest, next, pending Cursor) (Revision, error) {
	revision, err := w.send(ctx, request)
	if errors.Is(err, ErrFenced) {
		next = pending
		revision, err = w.resolve(ctx, next)
	}
	if err != nil {
		return "", err
	}
	w.cursor, w.rolledBack = next, false
	w.client.lastWrite.Store(&lastWrite{step: next.Step, at: revision, until: time.Now().Add(maxLag)})
	return revision, nil
}

// WritePieces writes any number of updates, in order, each piece under the
// cursor during. The last piece, which may be the only one, sets the cursor next.
func (w *Writer) WritePieces(ctx context.Context, updates []tuple.Update, during, next Cursor) (Revision, error) {
	for {
		size, cursor := len(updates), next
		if capacity := w.client.Capacity(); size > capacity || size > defaultUpdateLimit && updates[defaultUpdateLimit].Delete {
			size, cursor = min(size-1, capacity), during
			if size > deletesPerPiece && updates[deletesPerPiece].Delete {
				size = deletesPerPiece
			}
		}
		revision, err := w.Write(ctx, updates[:size], cursor)
		if errors.Is(err, ErrTooLarge) && w.client.Capacity() < size {
			continue
		}
		if updates = updates[size:]; err != nil || len(updates) == 0 {
			return revision, err
		}
	}
}

func (w *Writer) request(updates []tuple.Update, next Cursor) *v1.WriteRelationshipsRequest {
	c := w.client
	request := &v1.WriteRelationshipsRequest{Updates: make([]*v1.RelationshipUpdate, 0, len(updates)+cursorUpdates)}
	fence := &v1.Precondition{Operation: v1.Precondition_OPERATION_MUST_NOT_MATCH, Filter: c.anyCursor()}
	if w.cursor.Exists() {
		old := c.cursorTuple(w.cursor)
		fence.Operation = v1.Precondition_OPERATION_MUST_MATCH
		fence.Filter = c.filter(tuple.Filter{Resource: old.Resource, Relation: old.Relation, Subject: old.Subject})
		request.Updates = append(request.Updates, c.update(tuple.Update{Tuple: old, Delete: true}))
	}
	request.OptionalPreconditions = []*v1.Precondition{fence}
	if w.cursor.announcement != "" {
		announcement := c.cursorTuple(w.cursor)
		announcement.Subject.ID = w.cursor.announcement
		request.Updates = append(request.Updates, c.update(tuple.Update{Tuple: announcement, Delete: true}), c.update(tuple.Update{Tuple: c.gate(w.cursor), Delete: true}))
	} else if w.cursor.loading && !w.rolledBack {
		gate := c.update(tuple.Update{Tuple: c.gate(w.cursor)})
		// An import of format 1 has no cursor in it, so it may have committed unseen.
		if request.Updates = append(request.Updates, gate); w.cursor.version > 1 {
			gate.Operation = v1.RelationshipUpdate_OPERATION_CREATE
		}
	}
	request.Updates = append(request.Updates, c.update(tuple.Update{Tuple: c.cursorTuple(next)}))
	for _, update := range updates {
		request.Updates = append(request.Updates, c.update(update))
	}
	if !w.cursor.loading && next.Step > w.touchUntil {
		swapOperation(request, v1.RelationshipUpdate_OPERATION_TOUCH, v1.RelationshipUpdate_OPERATION_CREATE)
	}
	return request
}

func swapOperation(request *v1.WriteRelationshipsRequest, from, to v1.RelationshipUpdate_Operation) {
	for _, update := range request.Updates {
		if update.Operation == from {
			update.Operation = to
		}
	}
}

func (c *Client) update(u tuple.Update) *v1.RelationshipUpdate {
	operation := v1.RelationshipUpdate_OPERATION_TOUCH
	if u.Delete {
		operation = v1.RelationshipUpdate_OPERATION_DELETE
	}
	return &v1.RelationshipUpdate{Operation: operation, Relationship: c.relationship(u.Tuple)}
}

func (w *Writer) send(ctx context.Context, request *v1.WriteRelationshipsRequest) (Revision, error) {
	ctx, cancel := context.WithTimeout(ctx, writeTimeout)
	defer cancel()
	response, cause := w.client.permissions.WriteRelationships(ctx, request)
	if status.Code(cause) == codes.AlreadyExists && w.cursor.loading {
		return "", ErrFenced
	}
	// Creating is cheaper than touching, and nearly every tuple is new. Where one is not, more are likely.
	if status.Code(cause) == codes.AlreadyExists {
		w.touchUntil = w.cursor.Step + touchesAfterConflict
		swapOperation(request, v1.RelationshipUpdate_OPERATION_CREATE, v1.RelationshipUpdate_OPERATION_TOUCH)
		response, cause = w.client.permissions.WriteRelationships(ctx, request)
	}
	err := w.client.classify(cause)
	if errors.Is(err, ErrTooLarge) {
		limit, _ := strconv.Atoi(errorInfo(cause).GetMetadata()["maximum_updates_allowed"])
		if limit <= 0 || limit >= len(request.Updates) {
			limit = len(request.Updates) / 2
		}
		w.client.updateLimit.Store(int64(max(limit, cursorUpdates+1)))
	}
	return Revision(response.GetWrittenAt().GetToken()), err
}

// resolve tells a lost fence from an earlier try that committed and lost its answer.
func (w *Writer) resolve(ctx context.Context, next Cursor) (Revision, error) {
	// Someone has made the next step.
	w.client.NoteWrite(next.Step, "")
	_, revision, err := w.client.Newest(ctx)
	if err != nil {
		return "", err
	}
	found, err := w.client.ReadCursor(ctx, revision, next.Step)
	if err == nil && found != next {
		err = ErrFenced
	}
	return revision, err
}

// withoutImpossibleDeletes drops deletes of tuples that the schema no longer
// allows. None can exist, and SpiceDB would fail the whole write for them.
func (w *Writer) withoutImpossibleDeletes(ctx context.Context, updates []tuple.Update) ([]tuple.Update, error) {
	impossible := func(u tuple.Update) bool { return u.Delete && !w.schema.Allows(w.client.Namespace(), u.Tuple) }
	if !slices.ContainsFunc(updates, impossible) {
		return updates, nil
	}
	var err error
	if w.schema, err = w.client.Schema(ctx); err != nil {
		return nil, fmt.Errorf("reading the schema: %w", err)
	}
	return slices.DeleteFunc(slices.Clone(updates), impossible), nil
}
