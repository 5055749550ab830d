package spicedb

import (
	"context"
	"errors"
	"time"

	v1 "github.com/authzed/authzed-go/proto/authzed/api/v1"
)

// maxLag is how long after a write the newest revision may still lack it. On CockroachDB
// that is the offset between clocks, 500 ms by default. Any longer, and SpiceDB was rolled back.
const maxLag = 2 * time.Second

// lastWrite is the last write that a client knows of. Tokens cannot be
// compared, so the cursor's step tells whether a revision includes it.
type lastWrite struct {
	step  uint64
	at    Revision
	until time.Time
	// seenAt is a revision that is known to include it.
	seenAt Revision
}

// NoteWrite tells the client of another's write, by the Step of its cursor, so that no read misses it.
// Give its revision only if it has just been made.
func (c *Client) NoteWrite(step uint64, at Revision) {
	for {
		known := c.lastWrite.Load()
		if step == 0 || known != nil && (step == known.step || step < known.step && time.Now().Before(known.until)) ||
			c.lastWrite.CompareAndSwap(known, &lastWrite{step: step, at: at, until: time.Now().Add(maxLag)}) {
			return
		}
	}
}

// recentWrite returns a write that the newest revision could still lack, or nil.
func (c *Client) recentWrite() *lastWrite {
	if w := c.lastWrite.Load(); w != nil && time.Now().Before(w.until) {
		return w
	}
	return nil
}

func (c *Client) includes(ctx context.Context, revision Revision, w *lastWrite) (bool, error) {
	if revision == "" || revision == w.at || revision == w.seenAt {
		return true, nil
	}
	cursor, err := c.ReadCursor(ctx, revision, w.step)
	if cursor.Step >= w.step {
		c.lastWrite.CompareAndSwap(w, &lastWrite{w.step, w.at, w.until, revision})
	}
	return cursor.Step >= w.step, err
}

// Newest is ReadSchema, with a revision that includes the last write that the client has made or been told of.
func (c *Client) Newest(ctx context.Context) (string, Revision, error) {
	for w := c.recentWrite(); ; time.Sleep(20 * time.Millisecond) {
		schema, revision, err := c.ReadSchema(ctx)
		if err != nil || w == nil || time.Now().After(w.until) {
			return schema, revision, err
		}
		if included, err := c.includes(ctx, revision, w); included || err != nil {
			return schema, revision, err
		}
		// A token that SpiceDB does not know is from before a restore.
		if w.at != "" {
			if cursor, err := c.ReadCursor(ctx, w.at, w.step); err == nil && cursor.Step == w.step {
				return schema, w.at, nil
			} else if errors.Is(err, context.Canceled) {
				return "", "", err
			}
		}
	}
}

// consistency reads at a revision, or else as fresh as both SpiceDB's newest and the last write.
// The last write's token alone would miss other writers' tuples, and a fully consistent read can miss that write.
func (c *Client) consistency(ctx context.Context, at Revision) (*v1.Consistency, error) {
	if at != "" || c.recentWrite() == nil {
		return at.consistency(), nil
	}
	return c.fresh(ctx)
}

func (c *Client) fresh(ctx context.Context) (*v1.Consistency, error) {
	_, newest, err := c.Newest(ctx)
	return freshness{since: newest}.consistency(), err
}

// freshness is how new an answer must be. The zero value is fully consistent.
type freshness struct {
	at, since Revision
	cached    bool
}

func (q Query) freshness() freshness { return freshness{q.At, q.Since, q.Cached} }

func (f freshness) consistency() *v1.Consistency {
	switch {
	case f.at == "" && f.since != "":
		return &v1.Consistency{Requirement: &v1.Consistency_AtLeastAsFresh{AtLeastAsFresh: &v1.ZedToken{Token: string(f.since)}}}
	case f.at == "" && f.cached:
		return &v1.Consistency{Requirement: &v1.Consistency_MinimizeLatency{MinimizeLatency: true}}
	}
	return f.at.consistency()
}

func (c *Client) consistencyOf(ctx context.Context, q Query) (*v1.Consistency, error) {
	if f := q.freshness(); f != (freshness{}) {
		return f.consistency(), nil
	}
	return c.consistency(ctx, "")
}
