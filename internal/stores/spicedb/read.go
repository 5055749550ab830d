package spicedb

import (
	"context"
	"errors"
	"io"

	v1 "github.com/authzed/authzed-go/proto/authzed/api/v1"
	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/tuple"
)

// noLimit asks for all the results.
const noLimit = 0

// receive passes each message of a stream on, until it ends.
func receive[T any](stream grpc.ServerStreamingClient[T], each func(*T)) error {
	for {
		message, err := stream.Recv()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return err
		}
		each(message)
	}
}

// Read returns the tuples of this namespace that match a filter.
func (c *Client) Read(ctx context.Context, at Revision, filter tuple.Filter) ([]tuple.Tuple, error) {
	consistency, err := c.consistencyAt(ctx, at)
	if err != nil {
		return nil, err
	}
	return c.read(ctx, consistency, c.filter(filter), noLimit)
}

// ReadEach returns the tuples for each filter, all at least as new as the call.
func (c *Client) ReadEach(ctx context.Context, filters []tuple.Filter) ([][]tuple.Tuple, error) {
	const concurrent = 8
	consistency := fullConsistency()
	// Finding the newest revision once spares each read that, and lets SpiceDB cache the schema.
	if len(filters) > concurrent || (len(filters) > 0 && c.recentWrite() != nil) {
		var err error
		consistency, err = c.atLeastNewest(ctx)
		if err != nil {
			return nil, err
		}
	}
	results := make([][]tuple.Tuple, len(filters))
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(concurrent)
	for i, filter := range filters {
		group.Go(func() (err error) {
			results[i], err = c.read(ctx, consistency, c.filter(filter), noLimit)
			return err
		})
	}
	err := group.Wait()
	return results, err
}

// ReadFirst is Read for at most a number of tuples, up to 1000, or for all if that is 0.
func (c *Client) ReadFirst(ctx context.Context, filter tuple.Filter, limit uint32) ([]tuple.Tuple, error) {
	consistency, err := c.consistencyAt(ctx, "")
	if err != nil {
		return nil, err
	}
	return c.read(ctx, consistency, c.filter(filter), limit)
}

// read leaves out the tuples of other namespaces, which a filter with no resource type can match.
func (c *Client) read(
	ctx context.Context, consistency *v1.Consistency, filter *v1.RelationshipFilter, limit uint32,
) ([]tuple.Tuple, error) {
	request := &v1.ReadRelationshipsRequest{Consistency: consistency, RelationshipFilter: filter, OptionalLimit: limit}
	stream, err := c.permissions.ReadRelationships(ctx, request)
	if err != nil {
		return nil, c.classify(err)
	}
	var tuples []tuple.Tuple
	err = receive(stream, func(response *v1.ReadRelationshipsResponse) {
		found := c.tuple(response.GetRelationship())
		if !names.IsForeign(found.Resource.Type) {
			tuples = append(tuples, found)
		}
	})
	return tuples, c.classify(err)
}

// Export streams every tuple on resources of one type, far faster than Read.
func (c *Client) Export(ctx context.Context, at Revision, resourceType string, each func(tuple.Tuple)) error {
	consistency, err := c.consistencyAt(ctx, at)
	if err != nil {
		return err
	}
	return c.export(ctx, consistency, c.filter(tuple.Filter{Resource: tuple.Object{Type: resourceType}}), each)
}

func (c *Client) export(ctx context.Context, consistency *v1.Consistency, filter *v1.RelationshipFilter, each func(tuple.Tuple)) error {
	stream, err := c.permissions.ExportBulkRelationships(ctx, &v1.ExportBulkRelationshipsRequest{
		Consistency:                consistency,
		OptionalRelationshipFilter: filter,
	})
	if err != nil {
		return c.classify(err)
	}
	err = receive(stream, func(response *v1.ExportBulkRelationshipsResponse) {
		for _, relationship := range response.GetRelationships() {
			each(c.tuple(relationship))
		}
	})
	return c.classify(err)
}
