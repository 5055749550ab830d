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
	// checksInCall is what SpiceDB works on at once.
	checksInCall = 50
	// slowCall is how long a call makes the next one wait.
	slowCall     = 20 * time.Millisecond
	checkTimeout = time.Minute
)

// checkQueues joins the checks that arrive during one call into the next, which costs SpiceDB far less than a call for each.
// No check joins a call that has begun, so its answer is as fresh as its own would be. A lone check does not wait.
type checkQueues struct {
	mu sync.Mutex
	// waiting has a key for as long as a call with that freshness holds others back.
	waiting map[queueKey][]*check
}

// queueKey is what checks must have in common to share a call.
type queueKey struct {
	naming names.Naming
	freshness
}

type check struct {
	Query
	ctx     context.Context
	done    chan struct{}
	allowed bool
	err     error
}

// Check reports whether the subject has the permission.
func (c *Client) Check(ctx context.Context, q Query) (bool, error) {
	own, key, queues := &check{Query: q, ctx: ctx, done: make(chan struct{})}, queueKey{c.naming, q.freshness()}, c.checks
	queues.mu.Lock()
	switch waiting, busy := queues.waiting[key]; {
	case !busy:
		queues.waiting[key] = nil
		go c.lead(key, []*check{own})
	case len(waiting)+1 == checksInCall:
		queues.waiting[key] = nil
		go c.answer(key, append(waiting, own))
	default:
		queues.waiting[key] = append(waiting, own)
	}
	queues.mu.Unlock()
	select {
	case <-own.done:
		return own.allowed, own.err
	case <-ctx.Done():
		return false, c.classify(ctx.Err())
	}
}

// lead answers some checks, and starts on those behind them once it is done or slow.
func (c *Client) lead(key queueKey, checks []*check) {
	next := sync.OnceFunc(func() {
		c.checks.mu.Lock()
		defer c.checks.mu.Unlock()
		if waiting := c.checks.waiting[key]; waiting == nil {
			delete(c.checks.waiting, key)
		} else {
			c.checks.waiting[key] = nil
			go c.lead(key, waiting)
		}
	})
	defer next()
	defer time.AfterFunc(slowCall, next).Stop()
	c.answer(key, checks)
}

func (c *Client) answer(key queueKey, checks []*check) {
	ctx, cancel := checks[0].ctx, func() {}
	if len(checks) > 1 {
		ctx, cancel = context.WithTimeout(context.Background(), checkTimeout)
	}
	defer cancel()
	last := c.recentWrite()
	at, err := c.ask(ctx, key.consistency(), checks)
	// The answer names its revision, so the usual check need not ask for the newest first.
	if err == nil && key.freshness == (freshness{}) && last != nil {
		var included bool
		if included, err = c.includes(ctx, at, last); err == nil && !included {
			var fresh *v1.Consistency
			if fresh, err = c.fresh(ctx); err == nil {
				_, err = c.ask(ctx, fresh, checks)
			}
		}
	}
	for _, one := range checks {
		// One check's trouble can fail others in its call, so each must fail by itself.
		if len(checks) > 1 && (one.err != nil || err != nil && status.Code(err) != codes.Unavailable) {
			go c.answer(key, []*check{one})
		} else {
			one.allowed, one.err = one.allowed && err == nil, err
			close(one.done)
		}
	}
}

func (c *Client) ask(ctx context.Context, consistency *v1.Consistency, checks []*check) (Revision, error) {
	const allowed = v1.CheckPermissionResponse_PERMISSIONSHIP_HAS_PERMISSION
	if one := checks[0]; len(checks) == 1 {
		response, err := c.permissions.CheckPermission(ctx, &v1.CheckPermissionRequest{
			Consistency: consistency, Resource: c.reference(one.Resource), Permission: one.Permission, Subject: c.subject(one.Query), Context: one.context(),
		})
		one.allowed = response.GetPermissionship() == allowed
		return Revision(response.GetCheckedAt().GetToken()), c.classify(err)
	}
	request := &v1.CheckBulkPermissionsRequest{Consistency: consistency}
	for _, one := range checks {
		request.Items = append(request.Items, c.item(one.Query))
	}
	response, err := c.permissions.CheckBulkPermissions(ctx, request)
	for i := 0; i < len(checks) && err == nil; i++ {
		// An answer counts only for the question that it repeats.
		if checks[i].err = ErrRefused; i < len(response.GetPairs()) {
			if pair := response.GetPairs()[i]; pair.GetItem() != nil && proto.Equal(pair.GetRequest(), request.GetItems()[i]) {
				checks[i].allowed, checks[i].err = pair.GetItem().GetPermissionship() == allowed, nil
			}
		}
	}
	return Revision(response.GetCheckedAt().GetToken()), c.classify(err)
}

func (c *Client) item(q Query) *v1.CheckBulkPermissionsRequestItem {
	return &v1.CheckBulkPermissionsRequestItem{Resource: c.reference(q.Resource), Permission: q.Permission, Subject: c.subject(q), Context: q.context()}
}
