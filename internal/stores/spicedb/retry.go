package spicedb

import (
	"context"
	"errors"
	"time"

	"github.com/relsync/relsync/internal/core/tuple"
)

const (
	firstRetryDelay = 5 * time.Millisecond
	maxRetryDelay   = 500 * time.Millisecond
	// retryOutageFor is how long a write is retried before the caller hears of the outage.
	retryOutageFor = 3 * time.Second
	// failuresBeforeProbe is how often a write may find SpiceDB unavailable before its updates are suspected.
	failuresBeforeProbe = 2
	// probesToRefuse is how many probes in a row must succeed before the updates are blamed.
	probesToRefuse = 4
)

// writeWithRetries sends a write until it commits, or until it is clear why it does not.
//
// An error does not always show whether SpiceDB is down or cannot take these updates. So a failure
// may be followed by a probe: a write of the cursor alone, at the position that it already has. If
// the probes succeed while the write keeps failing, the result is ErrRefused.
func (w *Writer) writeWithRetries(ctx context.Context, updates []tuple.Update, next Cursor, kind cursorKind) (Revision, error) {
	next = w.successor(next, kind)
	request := w.fencedRequest(updates, next)
	var retry retryState
	for delay := firstRetryDelay; ; delay = min(2*delay, maxRetryDelay) {
		revision, err := w.attempt(ctx, request, next, next)
		if err == nil || isFinal(err) || ctx.Err() != nil {
			return revision, err
		}
		retry.countFailure()
		if len(updates) > 0 && w.cursor.Exists() && retry.suspectsUpdates(err) {
			revision, probeErr := w.probe(ctx, next)
			switch {
			case w.cursor == next:
				// The probe found that the write had committed, and only its answer was lost.
				return revision, nil
			case errors.Is(probeErr, ErrFenced):
				return "", probeErr
			case probeErr != nil:
				retry.goodProbes = 0
			default:
				retry.goodProbes++
				if retry.goodProbes == probesToRefuse {
					return "", asRefusal(err)
				}
				// The probe has moved the cursor, so the write needs a new fence.
				next = w.successor(next, kind)
				request = w.fencedRequest(updates, next)
			}
		}
		if retry.givesUp(err) {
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

// probe writes the cursor alone. The pending cursor is that of the write which has just failed.
func (w *Writer) probe(ctx context.Context, pending Cursor) (Revision, error) {
	samePosition := w.successor(w.cursor, ordinary)
	request := w.fencedRequest(nil, samePosition)
	return w.attempt(ctx, request, samePosition, pending)
}

// isFinal reports whether the same write would only fail again.
func isFinal(err error) bool {
	return errors.Is(err, ErrFenced) || errors.Is(err, ErrTooLarge) || errors.Is(err, ErrRefused)
}

// retryState is how one write has fared so far.
type retryState struct {
	failures     int
	firstFailure time.Time
	// goodProbes counts the probes that have succeeded since one last failed.
	goodProbes int
}

func (r *retryState) countFailure() {
	if r.failures == 0 {
		r.firstFailure = time.Now()
	}
	r.failures++
}

// suspectsUpdates reports whether the last failure may be more than a short outage.
func (r *retryState) suspectsUpdates(err error) bool {
	return r.failures > failuresBeforeProbe || !errors.Is(err, ErrUnavailable)
}

// givesUp reports whether the caller should hear of the last failure. While probes succeed, the
// write goes on until it commits or is blamed.
func (r *retryState) givesUp(err error) bool {
	if r.goodProbes > 0 {
		return false
	}
	return !errors.Is(err, ErrUnavailable) || time.Since(r.firstFailure) > retryOutageFor
}
