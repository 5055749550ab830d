package spicedb

import (
	"context"
	"sync"
	"time"

	v1 "github.com/authzed/authzed-go/proto/authzed/api/v1"
)

// ticks remembers the second in which the revision was last moved on.
type ticks struct {
	mu     sync.Mutex
	second int64
}

// Tick makes sure that SpiceDB's newest revision is from this second, with a write that changes nothing.
// SpiceDB caches answers by revision, so until that moves it goes on allowing by a tuple that has expired.
// Expiries are whole seconds. A SpiceDB that takes no write is asked all the same.
func (c *Client) Tick(ctx context.Context) {
	const limit = 250 * time.Millisecond
	asked := time.Now().Unix()
	c.ticks.mu.Lock()
	defer c.ticks.mu.Unlock()
	if c.ticks.second != asked && c.ticks.second != asked+1 {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), limit)
		defer cancel()
		c.ticks.second = time.Now().Unix()
		_, _ = c.permissions.WriteRelationships(ctx, &v1.WriteRelationshipsRequest{})
	}
}
