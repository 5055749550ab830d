package spicedb

import (
	"context"
	"sync"
	"time"

	v1 "github.com/authzed/authzed-go/proto/authzed/api/v1"
)

const tickTimeout = 250 * time.Millisecond

// lastTick is the second in which Tick last wrote.
type lastTick struct {
	mu     sync.Mutex
	second int64
}

// Tick makes sure that SpiceDB's newest revision is from this second, with a write that changes nothing.
// SpiceDB caches answers by revision, so until that moves it goes on allowing by a tuple that has expired.
// Expiries are whole seconds, so one write in each is enough.
func (c *Client) Tick(ctx context.Context) {
	calledIn := time.Now().Unix()
	c.lastTick.mu.Lock()
	defer c.lastTick.mu.Unlock()
	// The next second may have begun, and had its tick, while this call waited for the lock.
	if c.lastTick.second == calledIn || c.lastTick.second == calledIn+1 {
		return
	}
	// Other callers rely on this write, so it must not end with this caller's context.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), tickTimeout)
	defer cancel()
	c.lastTick.second = time.Now().Unix()
	// The error is ignored, because a SpiceDB that takes no writes can still answer questions.
	_, _ = c.permissions.WriteRelationships(ctx, &v1.WriteRelationshipsRequest{})
}
