package spicedb

import (
	"context"
	"errors"
	"time"
)

const (
	// maxLag is how long after a write the newest revision may still lack it. On CockroachDB
	// that is the offset between clocks, 500 ms by default. Any longer, and SpiceDB was rolled back.
	maxLag          = 2 * time.Second
	lagPollInterval = 20 * time.Millisecond
)

// lastWrite is the last write that a client knows of. Tokens cannot be compared, so the cursor's
// step tells whether a revision includes it. It is read-only, because goroutines share it.
type lastWrite struct {
	step uint64
	// at is the write's own revision, or empty if that is not known.
	at Revision
	// recentUntil is when the newest revision can no longer lack the write.
	recentUntil time.Time
	// seenAt is a revision that is known to include it.
	seenAt Revision
}

func newLastWrite(step uint64, at Revision) *lastWrite {
	return &lastWrite{step: step, at: at, recentUntil: time.Now().Add(maxLag)}
}

func (w *lastWrite) isRecent() bool { return time.Now().Before(w.recentUntil) }

// covers reports whether word of a step adds nothing. A lower step is news once this write is no
// longer recent, because SpiceDB may have been restored.
func (w *lastWrite) covers(step uint64) bool {
	return step == w.step || (step < w.step && w.isRecent())
}

// NoteWrite tells the client of another's write, by the Step of its cursor, so that no read misses it.
// Give its revision only if it has just been made.
func (c *Client) NoteWrite(step uint64, at Revision) {
	if step == 0 {
		return
	}
	for {
		known := c.lastWrite.Load()
		if known != nil && known.covers(step) {
			return
		}
		if c.lastWrite.CompareAndSwap(known, newLastWrite(step, at)) {
			return
		}
	}
}

// recentWrite returns a write that the newest revision could still lack, or nil.
func (c *Client) recentWrite() *lastWrite {
	write := c.lastWrite.Load()
	if write == nil || !write.isRecent() {
		return nil
	}
	return write
}

// includes reports whether a revision has a write. It remembers a yes, to spare the next caller the read.
func (c *Client) includes(ctx context.Context, revision Revision, write *lastWrite) (bool, error) {
	if revision == "" || revision == write.at || revision == write.seenAt {
		return true, nil
	}
	cursor, err := c.ReadCursor(ctx, revision, write.step)
	if err != nil || cursor.Step < write.step {
		return false, err
	}
	seen := *write
	seen.seenAt = revision
	c.lastWrite.CompareAndSwap(write, &seen)
	return true, nil
}

// Newest is ReadSchema, with a revision that includes the last write that the client has made or
// been told of. It may wait for one, for up to maxLag.
func (c *Client) Newest(ctx context.Context) (string, Revision, error) {
	write := c.recentWrite()
	for {
		schema, revision, err := c.ReadSchema(ctx)
		if err != nil || write == nil || !write.isRecent() {
			return schema, revision, err
		}
		included, err := c.includes(ctx, revision, write)
		if included || err != nil {
			return schema, revision, err
		}
		// The write's own revision will do, unless it is from before a restore and SpiceDB does not know it.
		if write.at != "" {
			cursor, err := c.ReadCursor(ctx, write.at, write.step)
			if err == nil && cursor.Step == write.step {
				return schema, write.at, nil
			}
			if errors.Is(err, context.Canceled) {
				return "", "", err
			}
		}
		time.Sleep(lagPollInterval)
	}
}
