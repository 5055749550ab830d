package spicedb

import (
	"context"
	"slices"
	"strconv"
	"time"

	v1 "github.com/authzed/authzed-go/proto/authzed/api/v1"
)

const (
	// defaultUpdateLimit is what SpiceDB takes in one write unless it says otherwise.
	defaultUpdateLimit = 1000
	// largestUpdateLimit keeps a write within what Postgres takes in one statement.
	largestUpdateLimit = 4000
	// cursorUpdates is the room that the cursor takes in every write.
	cursorUpdates = 2
	learnTimeout  = 3 * time.Second
)

// Capacity returns how many updates fit in one write. It changes when SpiceDB says so.
func (c *Client) Capacity() int { return int(c.updateLimit.Load()) - cursorUpdates }

// LearnCapacity asks whether SpiceDB takes more than the usual in one write.
//
// It sends the largest write that relsync would make, with one update repeated so that it cannot
// succeed. SpiceDB checks the size first, so it either names its limit or objects to the repeat.
func (c *Client) LearnCapacity(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, learnTimeout)
	defer cancel()
	harmless := c.deletion(c.gateTuple("probe"))
	updates := slices.Repeat([]*v1.RelationshipUpdate{harmless}, largestUpdateLimit)
	_, err := c.permissions.WriteRelationships(ctx, &v1.WriteRelationshipsRequest{Updates: updates})
	limit := statedUpdateLimit(err)
	if errorReason(err) == v1.ErrorReason_ERROR_REASON_UPDATES_ON_SAME_RELATIONSHIP {
		limit = largestUpdateLimit
	}
	if limit > defaultUpdateLimit {
		// A limit that a real write has lowered meanwhile must stay.
		c.updateLimit.CompareAndSwap(defaultUpdateLimit, int64(limit))
	}
}

// lowerCapacity learns from a write of some updates that was too large. If SpiceDB names no limit
// that explains that, the write had too many bytes, and half as many updates are tried.
func (c *Client) lowerCapacity(cause error, updatesSent int) {
	limit := statedUpdateLimit(cause)
	if limit <= 0 || limit >= updatesSent {
		limit = updatesSent / 2
	}
	limit = max(limit, cursorUpdates+1)
	c.updateLimit.Store(int64(limit))
}

// statedUpdateLimit returns the limit that an error of SpiceDB names, or 0.
func statedUpdateLimit(err error) int {
	stated := errorInfo(err).GetMetadata()["maximum_updates_allowed"]
	limit, _ := strconv.Atoi(stated)
	return limit
}
