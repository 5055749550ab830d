package spicedb

import (
	"context"

	v1 "github.com/authzed/authzed-go/proto/authzed/api/v1"
)

// Revision is a ZedToken. The empty one stands for the newest.
type Revision string

func (r Revision) token() *v1.ZedToken { return &v1.ZedToken{Token: string(r)} }

// freshness is how new an answer must be. The first field that is set counts.
type freshness struct {
	at, since Revision
	cached    bool
}

func (q Query) freshness() freshness { return freshness{at: q.At, since: q.Since, cached: q.Cached} }

func (f freshness) isFullyConsistent() bool { return f == freshness{} }

func (f freshness) consistency() *v1.Consistency {
	switch {
	case f.at != "":
		return &v1.Consistency{Requirement: &v1.Consistency_AtExactSnapshot{AtExactSnapshot: f.at.token()}}
	case f.since != "":
		return &v1.Consistency{Requirement: &v1.Consistency_AtLeastAsFresh{AtLeastAsFresh: f.since.token()}}
	case f.cached:
		return &v1.Consistency{Requirement: &v1.Consistency_MinimizeLatency{MinimizeLatency: true}}
	}
	return fullConsistency()
}

func fullConsistency() *v1.Consistency {
	return &v1.Consistency{Requirement: &v1.Consistency_FullyConsistent{FullyConsistent: true}}
}

// consistencyFor is freshness.consistency, but a fully consistent read also sees the last write.
func (c *Client) consistencyFor(ctx context.Context, f freshness) (*v1.Consistency, error) {
	if f.isFullyConsistent() && c.recentWrite() != nil {
		return c.atLeastNewest(ctx)
	}
	return f.consistency(), nil
}

// consistencyAt is consistencyFor for a read at a revision, which may be empty.
func (c *Client) consistencyAt(ctx context.Context, at Revision) (*v1.Consistency, error) {
	return c.consistencyFor(ctx, freshness{at: at})
}

// atLeastNewest asks for an answer as fresh as both SpiceDB's newest revision and the last write.
// The last write's token alone would miss other writers' tuples, and full consistency can miss that write.
func (c *Client) atLeastNewest(ctx context.Context) (*v1.Consistency, error) {
	_, newest, err := c.Newest(ctx)
	if err != nil {
		return nil, err
	}
	return freshness{since: newest}.consistency(), nil
}
