package health

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/stores/eventlog"
	"github.com/relsync/relsync/internal/stores/sources"
)

// Await waits, through outages, until all that the log and its sources hold now is applied. It also
// returns, with no error, at a status whose Problem will not pass by itself. With an error it
// returns the last status that it could read.
func Await(ctx context.Context, read ReadStatus) (deployment.Status, error) {
	const firstDelay, longestDelay = 5 * time.Millisecond, 200 * time.Millisecond
	var w wait
	for delay := firstDelay; ; delay = min(2*delay, longestDelay) {
		status, err := read(ctx)
		switch {
		case errors.Is(err, eventlog.ErrSetup):
			return w.last, err
		case err == nil:
			w.observe(status)
			if w.isOver() {
				return status, nil
			}
		case ctx.Err() == nil:
			// A read that the deadline cut short would only hide the real cause.
			w.outage = err
		}
		select {
		case <-time.After(delay):
		case <-ctx.Done():
			return w.last, w.timeoutError()
		}
	}
}

// wait is what Await has learned so far.
type wait struct {
	last deployment.Status
	// outage is why the status has not been readable since last, or nil.
	outage error
	// sourcesAtStart says what the sources held when the wait began.
	sourcesAtStart []sources.State
	// target is the sequence to wait for. It follows the end of the log until sourcesCopied says
	// that the log has all that the sources held.
	target        uint64
	sourcesCopied bool
}

func (w *wait) observe(status deployment.Status) {
	w.last = status
	w.outage = nil
	if w.sourcesAtStart == nil {
		w.sourcesAtStart = status.Sources
	}
	if !w.sourcesCopied {
		w.target = status.Last
		w.sourcesCopied = sources.Reached(status.Sources, w.sourcesAtStart)
	}
}

func (w *wait) isOver() bool {
	status := w.last
	if status.Lasting {
		return true
	}
	reachedTarget := w.sourcesCopied && status.Settled >= w.target
	// A first worker has yet to write its cursor, even if the log is empty.
	workerIsStarting := status.Leader != "" && !status.Started
	return reachedTarget && status.Problem == "" && !status.Rebuilding && !workerIsStarting
}

func (w *wait) timeoutError() error {
	timeout := fmt.Errorf("timed out with the log applied up to sequence %d of %d", w.last.Applied, w.target)
	return errors.Join(timeout, w.obstacle())
}

// obstacle returns why the wait did not end, or nil if the worker only needed more time.
func (w *wait) obstacle() error {
	switch {
	case w.outage != nil:
		return w.outage
	case !w.sourcesCopied:
		return errors.New("a source holds events that the log has not copied")
	case w.last.Leader == "":
		return errors.New("no worker is active")
	}
	return nil
}
