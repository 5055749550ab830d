package spicedb

import (
	"context"
	"errors"
	"slices"

	v1 "github.com/authzed/authzed-go/proto/authzed/api/v1"

	"github.com/relsync/relsync/internal/core/schema"
	"github.com/relsync/relsync/internal/core/tuple"
)

// PurgeUnder writes a schema from DuringPurges, and deletes the purges' expired tuples, whoever wrote them.
func (c *Client) PurgeUnder(ctx context.Context, during string, purges []schema.ExpiryPurge) error {
	revision, err := c.writeSchema(ctx, during)
	if err != nil {
		return err
	}
	for _, purge := range purges {
		if err := c.deleteExpired(ctx, revision, purge); err != nil {
			return err
		}
	}
	return nil
}

// PurgeExpired deletes the expired tuples of a relation that has already lost its expiration.
func (c *Client) PurgeExpired(ctx context.Context, purge schema.ExpiryPurge) error {
	_, revision, err := c.Newest(ctx)
	if err != nil {
		return err
	}
	return c.deleteExpired(ctx, revision, purge)
}

// deleteExpired relies on the purge's schema. Under that a read shows the expired tuples, and an export
// and a precondition still do not.
func (c *Client) deleteExpired(ctx context.Context, since Revision, purge schema.ExpiryPurge) error {
	filter := &v1.RelationshipFilter{
		ResourceType:          purge.Definition,
		OptionalRelation:      purge.Relation,
		OptionalSubjectFilter: &v1.SubjectFilter{SubjectType: purge.SubjectType},
	}
	consistency := freshness{since: since}.consistency()
	live := map[tuple.Tuple]bool{}
	if err := c.export(ctx, consistency, filter, func(t tuple.Tuple) { live[t.Key()] = true }); err != nil {
		return err
	}
	stored, err := c.read(ctx, consistency, filter, noLimit)
	if err != nil {
		return err
	}
	expired := slices.DeleteFunc(stored, func(t tuple.Tuple) bool { return live[t.Key()] })
	for piece := range slices.Chunk(expired, deletesPerWrite) {
		if err := c.deleteUnlessLive(ctx, piece); err != nil {
			return err
		}
	}
	return nil
}

// deleteUnlessLive spares a tuple that has been written again since it was found.
func (c *Client) deleteUnlessLive(ctx context.Context, tuples []tuple.Tuple) error {
	request := &v1.WriteRelationshipsRequest{}
	for _, t := range tuples {
		request.Updates = append(request.Updates, c.deletion(t.Key()))
		request.OptionalPreconditions = append(request.OptionalPreconditions, c.notLive(t))
	}
	if _, err := c.permissions.WriteRelationships(ctx, request); err == nil {
		return nil
	}
	// One of them is live, or has a form that the relation has lost, which only a filter can delete.
	for _, t := range tuples {
		precondition := c.notLive(t)
		_, err := c.permissions.DeleteRelationships(ctx, &v1.DeleteRelationshipsRequest{
			RelationshipFilter:    precondition.GetFilter(),
			OptionalPreconditions: []*v1.Precondition{precondition},
		})
		if err := c.classify(err); err != nil && !errors.Is(err, ErrFenced) {
			return err
		}
	}
	return nil
}

func (c *Client) notLive(t tuple.Tuple) *v1.Precondition {
	stored := c.relationship(t.Key())
	subject := stored.GetSubject().GetObject()
	filter := &v1.RelationshipFilter{
		ResourceType:       stored.GetResource().GetObjectType(),
		OptionalResourceId: stored.GetResource().GetObjectId(),
		OptionalRelation:   t.Relation,
		OptionalSubjectFilter: &v1.SubjectFilter{
			SubjectType:       subject.GetObjectType(),
			OptionalSubjectId: subject.GetObjectId(),
			OptionalRelation:  &v1.SubjectFilter_RelationFilter{Relation: t.SubjectRelation},
		},
	}
	return &v1.Precondition{Operation: v1.Precondition_OPERATION_MUST_NOT_MATCH, Filter: filter}
}
