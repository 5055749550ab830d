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

// receive passes each message of a stream on, until it ends.
func receive[T any](stream grpc.ServerStreamingClient[T], err error, each func(*T)) error {
	for err == nil {
		var message *T
		if message, err = stream.Recv(); err == nil {
			each(message)
		}
	}
	if errors.Is(err, io.EOF) {
		return nil
	}
	return err
}

// Read returns the tuples of this namespace that match a filter.
func (c *Client) Read(ctx context.Context, at Revision, filter tuple.Filter) ([]tuple.Tuple, error) {
	consistency, err := c.consistency(ctx, at)
	if err != nil {
		return nil, err
	}
	return c.read(ctx, consistency, c.filter(filter))
}

// ReadEach returns the tuples for each filter, all at least as new as the call.
func (c *Client) ReadEach(ctx context.Context, filters []tuple.Filter) ([][]tuple.Tuple, error) {
	const concurrent = 8
	consistency := Revision("").consistency()
	// Finding the newest revision once spares each read that, and lets SpiceDB cache the schema.
	if len(filters) > concurrent || len(filters) > 0 && c.recentWrite() != nil {
		var err error
		if consistency, err = c.fresh(ctx); err != nil {
			return nil, err
		}
	}
	results := make([][]tuple.Tuple, len(filters))
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(concurrent)
	for i, filter := range filters {
		group.Go(func() (err error) {
			results[i], err = c.read(ctx, consistency, c.filter(filter))
			return err
		})
	}
	return results, group.Wait()
}

// ReadFirst is Read for at most a number of tuples, up to 1000, or for all if that is 0.
func (c *Client) ReadFirst(ctx context.Context, filter tuple.Filter, limit uint32) ([]tuple.Tuple, error) {
	consistency, err := c.consistency(ctx, "")
	if err != nil {
		return nil, err
	}
	return c.readAs(ctx, &v1.ReadRelationshipsRequest{Consistency: consistency, RelationshipFilter: c.filter(filter), OptionalLimit: limit})
}

func (c *Client) read(ctx context.Context, consistency *v1.Consistency, filter *v1.RelationshipFilter) ([]tuple.Tuple, error) {
	return c.readAs(ctx, &v1.ReadRelationshipsRequest{Consistency: consistency, RelationshipFilter: filter})
}

func (c *Client) readAs(ctx context.Context, request *v1.ReadRelationshipsRequest) ([]tuple.Tuple, error) {
	var tuples []tuple.Tuple
	stream, err := c.permissions.ReadRelationships(ctx, request)
	err = receive(stream, err, func(response *v1.ReadRelationshipsResponse) {
		if tuple := c.tuple(response.GetRelationship()); !names.IsForeign(tuple.Resource.Type) {
			tuples = append(tuples, tuple)
		}
	})
	return tuples, c.classify(err)
}

// Export streams every tuple on resources of one type, far faster than Read.
func (c *Client) Export(ctx context.Context, at Revision, resourceType string, each func(tuple.Tuple)) error {
	consistency, err := c.consistency(ctx, at)
	if err != nil {
		return err
	}
	stream, err := c.permissions.ExportBulkRelationships(ctx, &v1.ExportBulkRelationshipsRequest{
		Consistency:                consistency,
		OptionalRelationshipFilter: c.filter(tuple.Filter{Resource: tuple.Object{Type: resourceType}}),
	})
	return c.classify(receive(stream, err, func(response *v1.ExportBulkRelationshipsResponse) {
		for _, relationship := range response.GetRelationships() {
			each(c.tuple(relationship))
		}
	}))
}
