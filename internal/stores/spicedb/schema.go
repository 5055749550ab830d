package spicedb

import (
	"context"
	"slices"

	v1 "github.com/authzed/authzed-go/proto/authzed/api/v1"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/relsync/relsync/internal/core/schema"
	"github.com/relsync/relsync/internal/core/tuple"
)

// ReadSchema returns the whole schema and the newest revision. Both are empty
// if SpiceDB has no schema.
func (c *Client) ReadSchema(ctx context.Context) (string, Revision, error) {
	response, err := c.schemas.ReadSchema(ctx, &v1.ReadSchemaRequest{})
	if status.Code(err) == codes.NotFound {
		return "", "", nil
	}
	return response.GetSchemaText(), Revision(response.GetReadAt().GetToken()), c.classify(err)
}

// Schema is ReadSchema, compiled.
func (c *Client) Schema(ctx context.Context) (schema.Schema, error) {
	text, _, err := c.ReadSchema(ctx)
	if err != nil {
		return schema.Schema{}, err
	}
	return schema.Parse(text)
}

// WriteSchema replaces the whole schema, that of other namespaces too.
func (c *Client) WriteSchema(ctx context.Context, text string) error {
	_, err := c.writeSchema(ctx, text)
	return err
}

func (c *Client) writeSchema(ctx context.Context, text string) (Revision, error) {
	response, err := c.schemas.WriteSchema(ctx, &v1.WriteSchemaRequest{Schema: text})
	return Revision(response.GetWrittenAt().GetToken()), c.classifySchemaWrite(err)
}

// deletesPerWrite is small enough for a server with a lowered limit.
const deletesPerWrite = 50

// Prune deletes tuples that block a change of schema. It does not move the
// cursor, because no policy that fits the new schema can write them.
func (c *Client) Prune(ctx context.Context, tuples []tuple.Tuple) error {
	for piece := range slices.Chunk(tuples, deletesPerWrite) {
		request := &v1.WriteRelationshipsRequest{}
		for _, t := range piece {
			request.Updates = append(request.Updates, c.deletion(t.Key()))
		}
		if _, err := c.permissions.WriteRelationships(ctx, request); err != nil {
			return c.classify(err)
		}
	}
	return nil
}
