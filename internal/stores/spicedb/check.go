package spicedb

import (
	"context"
	"sync"
	"time"

	v1 "github.com/authzed/authzed-go/proto/authzed/api/v1"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	"github.com/relsync/relsync/internal/core/names"
)

const (
	// checksPerCall is what SpiceDB works on at once.
	checksPerCall = 50
	// maxQueueWait is the longest that a call holds back the checks behind it.
	maxQueueWait     = 20 * time.Millisecond
	bulkCheckTimeout = time.Minute

	hasPermission = v1.CheckPermissionResponse_PERMISSIONSHIP_HAS_PERMISSION
)

// checkQueues joins the checks that arrive during one call into the next, which costs SpiceDB far
// less than a call for each. No check joins a call that has begun, so its answer is as fresh as its
// own would be. A lone check does not wait.
type checkQueues struct {
	mu sync.Mutex
	// waiting has a key, perhaps with no checks, for as long as a call holds that queue back.
	waiting map[queueKey][]*check
}

// queueKey is what checks must have in common to share a call.
type queueKey struct {
	naming    names.Naming
	freshness freshness
}

// check is one caller's question. The caller may read allowed and err once done is closed.
type check struct {
	query   Query
	ctx     context.Context
	done    chan struct{}
	allowed bool
	err     error
	// unanswered says that a bulk call succeeded, but had no answer for this check.
	unanswered bool
}

// Check reports whether the subject has the permission.
func (c *Client) Check(ctx context.Context, q Query) (bool, error) {
	pending := &check{query: q, ctx: ctx, done: make(chan struct{})}
	c.enqueue(pending)
	select {
	case <-pending.done:
		return pending.allowed, pending.err
	case <-ctx.Done():
		return false, c.classify(ctx.Err())
	}
}

func (c *Client) enqueue(pending *check) {
	key := queueKey{naming: c.naming, freshness: pending.query.freshness()}
	c.checks.mu.Lock()
	defer c.checks.mu.Unlock()
	waiting, isHeld := c.checks.waiting[key]
	waiting = append(waiting, pending)
	switch {
	case !isHeld:
		c.checks.waiting[key] = nil
		go c.answerAndRelease(key, waiting)
	case len(waiting) == checksPerCall:
		// A full call gains nothing by waiting. The call in flight goes on holding the queue.
		c.checks.waiting[key] = nil
		go c.answer(key.freshness, waiting)
	default:
		c.checks.waiting[key] = waiting
	}
}

// answerAndRelease answers some checks, and releases the queue behind them once it is done or slow.
func (c *Client) answerAndRelease(key queueKey, checks []*check) {
	release := sync.OnceFunc(func() { c.releaseQueue(key) })
	timer := time.AfterFunc(maxQueueWait, release)
	c.answer(key.freshness, checks)
	timer.Stop()
	release()
}

// releaseQueue starts a call for the checks that wait, if there are any. That call then holds the queue.
func (c *Client) releaseQueue(key queueKey) {
	c.checks.mu.Lock()
	defer c.checks.mu.Unlock()
	waiting := c.checks.waiting[key]
	if len(waiting) == 0 {
		delete(c.checks.waiting, key)
		return
	}
	c.checks.waiting[key] = nil
	go c.answerAndRelease(key, waiting)
}

// answer asks SpiceDB about some checks, and sees to it that each is finished.
func (c *Client) answer(f freshness, checks []*check) {
	if len(checks) == 1 {
		err := c.askFresh(checks[0].ctx, f, checks)
		checks[0].finish(err)
		return
	}
	// No one caller may cancel a call that others share.
	ctx, cancel := context.WithTimeout(context.Background(), bulkCheckTimeout)
	defer cancel()
	err := c.askFresh(ctx, f, checks)
	// One bad check can fail the others in its call. Unless SpiceDB is down, each is asked again alone.
	mayBeOneChecksFault := err != nil && status.Code(err) != codes.Unavailable
	for _, pending := range checks {
		if pending.unanswered || mayBeOneChecksFault {
			go c.answer(f, []*check{pending})
		} else {
			pending.finish(err)
		}
	}
}

func (c *check) finish(err error) {
	if err != nil {
		c.allowed = false
	}
	c.err = err
	close(c.done)
}

// askFresh is ask, but asks again if a fully consistent answer has missed the last write. An answer
// names its revision, so the usual check is spared a call to find the newest one first.
func (c *Client) askFresh(ctx context.Context, f freshness, checks []*check) error {
	write := c.recentWrite()
	revision, err := c.ask(ctx, f.consistency(), checks)
	if err != nil || !f.isFullyConsistent() || write == nil {
		return err
	}
	included, err := c.includes(ctx, revision, write)
	if included || err != nil {
		return err
	}
	consistency, err := c.atLeastNewest(ctx)
	if err != nil {
		return err
	}
	_, err = c.ask(ctx, consistency, checks)
	return err
}

// ask makes one call, puts its answers in the checks, and returns the revision of those.
func (c *Client) ask(ctx context.Context, consistency *v1.Consistency, checks []*check) (Revision, error) {
	if len(checks) == 1 {
		return c.askOne(ctx, consistency, checks[0])
	}
	return c.askBulk(ctx, consistency, checks)
}

func (c *Client) askOne(ctx context.Context, consistency *v1.Consistency, pending *check) (Revision, error) {
	q := pending.query
	response, err := c.permissions.CheckPermission(ctx, &v1.CheckPermissionRequest{
		Consistency: consistency,
		Resource:    c.reference(q.Resource),
		Permission:  q.Permission,
		Subject:     c.subject(q),
		Context:     q.context(),
	})
	if err != nil {
		return "", c.classify(err)
	}
	pending.allowed = response.GetPermissionship() == hasPermission
	return Revision(response.GetCheckedAt().GetToken()), nil
}

func (c *Client) askBulk(ctx context.Context, consistency *v1.Consistency, checks []*check) (Revision, error) {
	request := &v1.CheckBulkPermissionsRequest{Consistency: consistency}
	for _, pending := range checks {
		request.Items = append(request.Items, c.bulkItem(pending.query))
	}
	response, err := c.permissions.CheckBulkPermissions(ctx, request)
	if err != nil {
		return "", c.classify(err)
	}
	pairs := response.GetPairs()
	for i, pending := range checks {
		// An answer counts only for the question that it repeats.
		isAnswered := i < len(pairs) && pairs[i].GetItem() != nil && proto.Equal(pairs[i].GetRequest(), request.Items[i])
		pending.unanswered = !isAnswered
		if isAnswered {
			pending.allowed = pairs[i].GetItem().GetPermissionship() == hasPermission
		}
	}
	return Revision(response.GetCheckedAt().GetToken()), nil
}

func (c *Client) bulkItem(q Query) *v1.CheckBulkPermissionsRequestItem {
	return &v1.CheckBulkPermissionsRequestItem{
		Resource:   c.reference(q.Resource),
		Permission: q.Permission,
		Subject:    c.subject(q),
		Context:    q.context(),
	}
}
